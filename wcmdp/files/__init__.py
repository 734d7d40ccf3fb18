"""Model files: YAML, JSON or NPZ, whose keys are the arguments of `Model`.

A reader turns a file into a mapping, in which YAML's and JSON's scalars are still the text typed.
`fields.build_model` then gives each scalar the meaning that its key calls for. A file is data:
nothing in it is evaluated, imported or unpickled. `sizes` has the size limits.
"""

from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from wcmdp.errors import ModelError
from wcmdp.files.fields import build_model
from wcmdp.files.hints import decimal_comma_hint, paste_hint
from wcmdp.files.json_reader import read_json
from wcmdp.files.keys import Fields, check_keys
from wcmdp.files.npz_reader import read_npz
from wcmdp.files.template import Template, build_template, check_template_keys
from wcmdp.files.text import read_model_text
from wcmdp.files.write import write_model
from wcmdp.files.yaml_reader import read_yaml
from wcmdp.model import Model
from wcmdp.support.paths import File, check_file, users_path

Built = TypeVar("Built")  # a model or a template
_FORMATS = {".yaml": "yaml", ".yml": "yaml", ".json": "json", ".npz": "npz"}


def load_model(path: File) -> Model:
    """Read a model file.

    Args:
        path: a .yaml, .yml, .json or .npz file.

    Returns:
        The model. Its name defaults to the file's stem.

    Raises:
        ModelError: the file is unreadable or wrong. The message is one line, led by its name.

    Examples:
        >>> wcmdp.load_model("examples/maintenance.yaml").states
        ('good', 'worn', 'failing', 'broken')
    """
    return _load(users_path(path), check_keys, build_model)


def load_template(path: File) -> Template:
    """Read a model file that may lack `transitions` and `initial`.

    Args:
        path: a .yaml, .yml, .json or .npz file.

    Returns:
        What `estimate` takes as its template.

    Raises:
        ModelError: the file is unreadable or wrong.
    """
    return _load(users_path(path), check_template_keys, build_template)


def save_model(model: Model, path: File) -> None:
    """Write a file that loads with the same digest and labels. It appears whole or not at all.

    Args:
        model: the model.
        path: the file. Its suffix picks the format: .yaml, .yml, .json or .npz.

    Raises:
        ModelError: the suffix is unknown, or the model is too large for that format.
        OSError: the file cannot be written.
    """
    path = users_path(path)
    try:
        write_model(model, path, _format_of(path))
    except ModelError as error:
        raise _error_in_file(path, str(error)) from None


def _load(
    path: Path, check: Callable[[object], Fields], build: Callable[[Fields, str], Built]
) -> Built:
    """Parse a file, `check` its keys, and `build` from them, with its stem as the default name."""
    try:
        check_file(path)
        file_format = _format_of(path)
        if file_format == "npz":
            return build(check(read_npz(path)), path.stem)
        text = read_model_text(path)
        with paste_hint(text):
            with decimal_comma_hint(text):
                document = read_json(text) if file_format == "json" else read_yaml(text)
            fields = check(document)  # a wrong key is never a decimal comma's doing
            with decimal_comma_hint(text):
                return build(fields, path.stem)
    except ModelError as error:
        raise _error_in_file(path, str(error)) from None
    except OSError as error:
        raise _error_in_file(path, f"cannot be read: {error.strerror}") from None


def _format_of(path: Path) -> str:
    suffix = path.suffix.lower()
    if suffix not in _FORMATS:
        raise ModelError(f"has the suffix {path.suffix!r}; choose from {', '.join(_FORMATS)}")
    return _FORMATS[suffix]


def _error_in_file(path: Path, complaint: str) -> ModelError:
    """Return an error of one line, led by the file's name."""
    message = f"{path.name or path}: {complaint}"
    return ModelError(" ".join(message.splitlines()))
