"""Import plug-ins from the user's folders, without putting those folders on `sys.path`.

There, even in last place, a user's `pandas.py` would run at a dependency's optional import.
"""

import json
import os
import sys
from collections.abc import Iterable
from importlib.machinery import ModuleSpec, PathFinder
from types import FrameType
from typing import Any

_VARIABLE = "WCMDP_PLUGINS"
_LOADERS = ("hydra", "pipeline.setup.plugins")  # they ask for what a `_target_` names


class _LastResort:
    """Finds a module that nothing else has, if it is a plug-in or if a plug-in asks for it."""

    def __init__(self) -> None:
        self.folders: list[str] = []
        self.plugins: set[str] = set()

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if path is not None or not (name in self.plugins or self._may_ask(sys._getframe(1))):
            return None
        if spec := PathFinder.find_spec(name, self.folders):
            self.plugins.add(name)
            if spec.submodule_search_locations is not None:
                # A namespace package would search `sys.path` again for its folders.
                spec.submodule_search_locations = list(spec.submodule_search_locations)
        return spec

    def _may_ask(self, frame: FrameType | None) -> bool:
        while frame and "importlib" in frame.f_globals.get("__name__", "").partition(".")[0]:
            frame = frame.f_back
        asker = frame.f_globals.get("__name__", "") if frame else ""
        return any(f"{asker}.".startswith(f"{name}.") for name in (*_LOADERS, *self.plugins))


_finder = _LastResort()


def search(folders: Iterable[str], plugins: Iterable[str] = ()) -> None:
    """Look in these folders for plug-ins, after everything that is installed."""
    _finder.folders = list(dict.fromkeys([*_finder.folders, *folders]))
    _finder.plugins.update(plugins)
    if _finder not in sys.meta_path:
        sys.meta_path.append(_finder)


def bequest(plugins: Iterable[str]) -> dict[str, str]:
    """The environment with which a worker on this machine finds the same plug-ins."""
    return {_VARIABLE: json.dumps([_finder.folders, sorted({*_finder.plugins, *plugins})])}


def inherit() -> None:
    if _VARIABLE in os.environ:
        search(*json.loads(os.environ[_VARIABLE]))
