"""The source files behind a `_target_`: to tell when they change, and to ship them."""

import ast
import hashlib
import site
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from pipeline.errors import UsageError

OURS = ("wcmdp", "pipeline")

_verified: set[str] = set()  # modules that were imported from the planned source


def make_importable(folders: tuple[str, ...]) -> None:
    """A plug-in may lie in a config folder, beside one, or in the working folder."""
    for folder in (*folders, *(str(Path(f).parent) for f in folders), str(Path.cwd())):
        if folder not in sys.path:
            sys.path.append(folder)


def plugin_modules(settings: Any) -> set[str]:
    """The top-level modules that these settings name, and the user's own that those import."""
    found = {target.partition(".")[0] for target in _targets(settings)} - set(OURS)
    pending = list(found)
    while pending:
        new = {name for name in _imports(pending.pop()) - found if _is_users(name)}
        found |= new
        pending.extend(new)
    return found


@cache
def module_files(name: str) -> dict[str, Path]:
    """A top-level module's files, by their path from its place on `sys.path`."""
    spec = find_spec(name)
    if spec is None:
        return {}
    if not spec.submodule_search_locations:
        return (
            {Path(spec.origin).name: Path(spec.origin)} if spec.origin and spec.has_location else {}
        )
    return {
        f"{name}/{path.relative_to(root).as_posix()}": path
        for root in spec.submodule_search_locations
        for path in sorted(Path(root).rglob("*.py*"))
        if path.suffix in (".py", ".pyi")
    }


@cache
def source_digest(name: str) -> str:
    """A hash of a module's source, as it was when this was first asked."""
    return _hash_source(name)


def check_sources(digests: dict[str, str]) -> None:
    """Raise if this process may have imported other source than the run was planned with."""
    fresh = {name for name in sys.modules if name.partition(".")[0] in digests} - _verified
    for name in digests if fresh else ():
        if _hash_source(name) != digests[name]:
            raise UsageError(f"the source of {name} was edited during the run; run it again")
    _verified.update(fresh)


def _hash_source(name: str) -> str:
    digest = hashlib.sha256()
    for relative, path in module_files(name).items():
        digest.update(relative.encode() + b"\0" + path.read_bytes())
    return digest.hexdigest()


def _targets(settings: Any) -> Iterator[str]:
    if isinstance(settings, Mapping):
        if "_target_" in settings:
            yield settings["_target_"]
        settings = list(settings.values())
    for item in settings if isinstance(settings, list) else ():
        yield from _targets(item)


@cache
def _imports(name: str) -> set[str]:
    """Read from the source, since an import inside a function has not run yet."""
    names: set[str] = set()
    for path in module_files(name).values():
        try:
            tree = ast.parse(path.read_bytes())
        except SyntaxError:
            continue  # Python will say so if the file is ever imported
        for node in ast.walk(tree):
            if isinstance(node, ast.Import):
                names.update(alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                names.add(node.module)
    return {name.partition(".")[0] for name in names}


def _is_users(name: str) -> bool:
    """Whether a module is neither ours, Python's, nor an installed dependency."""
    if name in OURS or name in sys.stdlib_module_names or name == "__main__":
        return False
    spec = find_spec(name)
    places = [spec.origin or next(iter(spec.submodule_search_locations or ()), "")] if spec else []
    installed = [*site.getsitepackages(), site.getusersitepackages(), sysconfig.get_path("stdlib")]
    return any(not any(Path(place).is_relative_to(root) for root in installed) for place in places)
