"""The source files behind a `_target_`: to tell when they change, and to ship them."""

import ast
import hashlib
import site
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from functools import cache
from importlib.machinery import EXTENSION_SUFFIXES
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from pipeline.errors import UsageError
from pipeline.setup import finder

OURS = ("wcmdp", "pipeline")

_verified: set[str] = set()  # modules that were imported from the planned source


def make_importable(folders: tuple[str, ...]) -> None:
    """A plug-in may lie in a config folder, beside one, or in the working folder."""
    finder.search([*folders, *(str(Path(f).parent) for f in folders), str(Path.cwd())])


def plugin_modules(settings: Any) -> set[str]:
    """The top-level modules that these settings name, and the user's own that those import."""
    found = {target.partition(".")[0] for target in _targets(settings)} - set(OURS)
    pending = [name for name in found if not is_library(name)]
    while pending:
        new = {name for name in _imports(pending.pop()) - found if is_users(name)}
        found |= new
        pending.extend(new)
    return found


def package_files(name: str, pattern: str = "*") -> dict[str, Path]:
    """A top-level module's files, by their path from the folder that it lies in."""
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
        for path in sorted(Path(root).rglob(pattern))
        if path.is_file() and path.parent.name != "__pycache__"
    }


def source_files(name: str) -> dict[str, Path]:
    files = package_files(name, "*.py*")
    # A module of one file is its own source, even if it is compiled.
    return {k: path for k, path in files.items() if path.suffix in (".py", ".pyi") or "/" not in k}


@cache
def module_files(name: str) -> dict[str, Path]:
    """A module's source files, as they were listed when this was first asked."""
    return source_files(name)


@cache
def source_digest(name: str) -> str:
    """A hash of a module's source, as it was when this was first asked."""
    return hash_files(module_files(name))


def check_sources(digests: dict[str, str]) -> None:
    """Raise if this process may have imported other source than the run was planned with."""
    fresh = {name for name in sys.modules if name.partition(".")[0] in digests} - _verified
    if not fresh:
        return
    for name in digests:
        if hash_files(module_files(name)) != digests[name]:
            raise UsageError(
                f"the source of {name} was edited during the run, or a node has another version "
                "of it; run it again with one version"
            )
    _verified.update(fresh)


def hash_files(files: dict[str, Path]) -> str:
    digest = hashlib.sha256()
    for relative, path in files.items():
        digest.update(relative.encode() + b"\0" + path.read_bytes())
    return digest.hexdigest()


def _targets(settings: Any) -> Iterator[str]:
    if isinstance(settings, Mapping):
        if "_target_" in settings:
            yield settings["_target_"]
        settings = list(settings.values())
    if isinstance(settings, list):
        for item in settings:
            yield from _targets(item)


@cache
def _imports(name: str) -> set[str]:
    """Read from the source, since an import inside a function has not run yet."""
    names: set[str] = set()
    for path in module_files(name).values():
        try:
            tree = ast.parse(path.read_bytes())
        except (SyntaxError, ValueError):
            continue  # Python will say so if the file is ever imported
        for node in ast.walk(tree):
            if isinstance(node, ast.Import):
                names.update(alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                names.add(node.module)
    return {name.partition(".")[0] for name in names}


@cache
def is_library(name: str) -> bool:
    """Whether a module is Python's own, or is installed and has compiled parts, as NumPy has."""
    if name in sys.stdlib_module_names:
        return True
    compiled = tuple(EXTENSION_SUFFIXES)
    return not is_users(name) and any(file.endswith(compiled) for file in package_files(name))


def is_users(name: str) -> bool:
    """Whether a module is neither ours, Python's, nor an installed dependency."""
    if name in OURS or name in sys.stdlib_module_names or name == "__main__":
        return False
    spec = find_spec(name)
    places = [spec.origin or next(iter(spec.submodule_search_locations or ()), "")] if spec else []
    installed = [*site.getsitepackages(), site.getusersitepackages(), sysconfig.get_path("stdlib")]
    return any(not any(Path(place).is_relative_to(root) for root in installed) for place in places)
