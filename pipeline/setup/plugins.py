"""The source files behind a `_target_`: to tell when they change, and to ship them.

A module here is a top-level one, such as `numpy`, with all its submodules. Its files go by their
paths from the folder that it lies in.
"""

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

from pipeline.errors import UsageError
from pipeline.setup import finder

PROJECT_PACKAGES = ("wcmdp", "pipeline")

_verified: set[str] = set()  # the entries of `sys.modules` that `check_sources` has passed


def make_importable(config_dirs: tuple[str, ...]) -> None:
    """Look for plug-ins in the config folders, beside them, and in the working folder."""
    parents = [str(Path(folder).parent) for folder in config_dirs]
    finder.search([*config_dirs, *parents, str(Path.cwd())])


def plugin_modules(settings: object) -> set[str]:
    """Return the modules that these settings name, and the user's modules that those import."""
    modules = {_top_level(target) for target in _targets(settings)} - set(PROJECT_PACKAGES)
    unread = [module for module in modules if not is_library(module)]
    while unread:
        imported = _imports(unread.pop())
        new_modules = {module for module in imported - modules if is_user_module(module)}
        modules |= new_modules
        unread.extend(new_modules)
    return modules


def package_files(module: str, pattern: str = "*") -> dict[str, Path]:
    """Return a package's files that match the pattern, or the one file of a plain module."""
    spec = find_spec(module)
    if spec is None:
        return {}
    if not spec.submodule_search_locations:
        if spec.origin and spec.has_location:
            return {Path(spec.origin).name: Path(spec.origin)}
        return {}
    files = {}
    for root in spec.submodule_search_locations:
        for path in sorted(Path(root).rglob(pattern)):
            if path.is_file() and path.parent.name != "__pycache__":
                files[f"{module}/{path.relative_to(root).as_posix()}"] = path
    return files


def source_files(module: str) -> dict[str, Path]:
    """Return a module's source files, as they are now."""
    files = {}
    for name, path in package_files(module, "*.py*").items():
        is_whole_module = "/" not in name  # then it is its own source, even if it is compiled
        if is_whole_module or path.suffix in (".py", ".pyi"):
            files[name] = path
    return files


@cache
def module_files(module: str) -> dict[str, Path]:
    """Return a module's source files, as they were listed when this was first asked."""
    return source_files(module)


@cache
def source_digest(module: str) -> str:
    """Return a hash of a module's source, as it was when this was first asked."""
    return hash_files(module_files(module))


def check_sources(digests: dict[str, str]) -> None:
    """Raise if this process may have imported other source than the run was planned with.

    The files are hashed again only if more of these modules has been imported since the last time.
    """
    imported = {name for name in sys.modules if name.partition(".")[0] in digests}
    newly_imported = imported - _verified
    if not newly_imported:
        return
    for module, planned_digest in digests.items():
        if hash_files(module_files(module)) != planned_digest:
            raise UsageError(
                f"the source of {module} was edited during the run, or a node has another version "
                "of it; run it again with one version"
            )
    _verified.update(newly_imported)


def hash_files(files: dict[str, Path]) -> str:
    """Return a hash of the files' names and contents."""
    digest = hashlib.sha256()
    for name, path in files.items():
        digest.update(name.encode() + b"\0" + path.read_bytes())
    return digest.hexdigest()


@cache
def is_library(module: str) -> bool:
    """Say whether a module is Python's own, or is installed and has compiled parts, like NumPy."""
    if module in sys.stdlib_module_names:
        return True
    if is_user_module(module):
        return False
    compiled_suffixes = tuple(EXTENSION_SUFFIXES)
    return any(name.endswith(compiled_suffixes) for name in package_files(module))


def is_user_module(module: str) -> bool:
    """Say whether a module is neither this project's, nor Python's, nor an installed dependency."""
    if module in PROJECT_PACKAGES or module in sys.stdlib_module_names or module == "__main__":
        return False
    spec = find_spec(module)
    if spec is None:
        return False
    # A namespace package has folders, but no origin.
    location = spec.origin or next(iter(spec.submodule_search_locations or ()), "")
    installs = [*site.getsitepackages(), site.getusersitepackages(), sysconfig.get_path("stdlib")]
    return not any(Path(location).is_relative_to(install) for install in installs)


def _targets(settings: object) -> Iterator[str]:
    """Yield each `_target_` in the settings, at any depth."""
    if isinstance(settings, Mapping):
        if "_target_" in settings:
            yield settings["_target_"]
        for value in settings.values():
            yield from _targets(value)
    elif isinstance(settings, list):
        for item in settings:
            yield from _targets(item)


@cache
def _imports(module: str) -> set[str]:
    """Return the modules that a module imports.

    They are read from its source, since an import inside a function has not run yet.
    """
    names: set[str] = set()
    for path in module_files(module).values():
        try:
            tree = ast.parse(path.read_bytes())
        except (SyntaxError, ValueError):
            continue  # Python will say so if the file is ever imported
        for node in ast.walk(tree):
            if isinstance(node, ast.Import):
                names.update(alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                names.add(node.module)
    return {_top_level(name) for name in names}


def _top_level(dotted_name: str) -> str:
    return dotted_name.partition(".")[0]
