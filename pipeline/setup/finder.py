"""Import plug-ins from the user's folders, without putting those folders on `sys.path`.

There, even in last place, a user's `pandas.py` would run at a dependency's optional import.
"""

import json
import os
import sys
from collections.abc import Iterable, Sequence
from importlib.machinery import ModuleSpec, PathFinder
from types import FrameType, ModuleType

_VARIABLE = "WCMDP_PLUGINS"  # passes the folders and the plug-ins' names on to the workers
_TARGET_LOADERS = ("hydra", "pipeline.setup.plugins")  # they import what a `_target_` names


class _PluginFinder:
    """The last finder on `sys.meta_path`, so it is asked only for modules that nothing else has.

    It finds one if it is a known plug-in, or if a plug-in or a loader of targets imports it.
    """

    def __init__(self) -> None:
        self.folders: list[str] = []
        self.plugins: set[str] = set()

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if path is not None:  # a submodule, which is found through its package
            return None
        if name not in self.plugins and not self._may_import(_importer(sys._getframe(1))):
            return None
        spec = PathFinder.find_spec(name, self.folders)
        if spec is None:
            return None
        self.plugins.add(name)
        if spec.submodule_search_locations is not None:
            # A namespace package would search `sys.path` again for its folders.
            spec.submodule_search_locations = list(spec.submodule_search_locations)
        return spec

    def _may_import(self, importer: str) -> bool:
        packages = (*_TARGET_LOADERS, *self.plugins)
        return any(f"{importer}.".startswith(f"{package}.") for package in packages)


def _importer(frame: FrameType | None) -> str:
    """Return the name of the module that is importing: the first caller outside importlib."""
    while frame:
        module = frame.f_globals.get("__name__", "")
        if "importlib" not in module.partition(".")[0]:  # as in _frozen_importlib, too
            return module
        frame = frame.f_back
    return ""


_finder = _PluginFinder()


def search(folders: Iterable[str], plugins: Iterable[str] = ()) -> None:
    """Look in these folders for plug-ins, after everything that is installed."""
    _finder.folders = list(dict.fromkeys([*_finder.folders, *folders]))
    _finder.plugins.update(plugins)
    if _finder not in sys.meta_path:
        sys.meta_path.append(_finder)


def search_environment(plugins: Iterable[str]) -> dict[str, str]:
    """Return the environment with which a worker on this file system finds the same plug-ins."""
    names = sorted({*_finder.plugins, *plugins})
    return {_VARIABLE: json.dumps([_finder.folders, names])}


def search_as_the_driver_does() -> None:
    """In a worker that was started with `search_environment`, take up that search."""
    if _VARIABLE in os.environ:
        folders, plugins = json.loads(os.environ[_VARIABLE])
        search(folders, plugins)
