"""The archive of code that a driver sends to a cluster, and what a worker takes from it.

wcmdp/, pipeline/         always used, so that every node runs the driver's version
spare-plugins/NAME/       one plug-in, used on a node that lacks it or has other source
spare-plugins.json        the hash of each one's source
"""

import json
import sys
import zipfile
from contextlib import suppress
from importlib import metadata
from pathlib import Path

from pipeline.setup import plugins

PLUGINS_FOLDER = "spare-plugins"
PLUGINS_LISTING = "spare-plugins.json"
# Every node fetches the archive, so a larger package must be installed on the nodes instead.
MAX_PACKAGE_BYTES = 50e6


def pack(archive: Path, modules: set[str]) -> Path:
    """Write the archive, with the plug-ins `modules`, and return its path."""
    files = _project_files()
    digests = {}
    for module in sorted(modules):
        if plugin_files := _plugin_files(module):
            digests[module] = plugins.source_digest(module)
            for name, path in plugin_files.items():
                files[f"{PLUGINS_FOLDER}/{module}/{name}"] = path
    contents = {name: path.read_bytes() for name, path in files.items()}
    contents |= _compiled_kernels(files["wcmdp/kernels/__init__.py"].parent)
    with zipfile.ZipFile(archive, "w") as packed:
        # Undated entries give the same code the same hash, so nodes keep their copy.
        packed.writestr(zipfile.ZipInfo(PLUGINS_LISTING), json.dumps(digests))
        for name, content in sorted(contents.items()):
            packed.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return archive


def use_shipped_plugins(root: Path) -> None:
    """If `root` is an unpacked archive, take from it the plug-ins that this node lacks."""
    listing = root / PLUGINS_LISTING
    if not listing.exists():
        return
    for module, shipped_digest in json.loads(listing.read_text()).items():
        local_digest = plugins.hash_files(plugins.source_files(module))
        if local_digest != shipped_digest:
            sys.path.insert(0, str(root / PLUGINS_FOLDER / module))


def _project_files() -> dict[str, Path]:
    """Return the source of wcmdp and the pipeline, by each file's name in the archive."""
    files: dict[str, Path] = {}
    for package in plugins.PROJECT_PACKAGES:
        files |= plugins.module_files(package)
    return files


def _compiled_kernels(folder: Path) -> dict[str, bytes]:
    """Return the kernels that lie compiled here, which a node with a like CPU can use."""
    contents = {}
    for path in folder.glob("__pycache__/*/*.nb[ic]"):
        with suppress(FileNotFoundError):  # a process that compiles deletes the outdated ones
            contents[f"wcmdp/kernels/{path.relative_to(folder).as_posix()}"] = path.read_bytes()
    return contents


def _plugin_files(module: str) -> dict[str, Path]:
    """Return what to ship of a plug-in.

    Of a user's module that is the source. An installed package goes whole, or not at all.
    """
    if plugins.is_user_module(module):
        return plugins.module_files(module)
    if plugins.is_library(module):
        return {}
    files = plugins.package_files(module)
    if sum(path.stat().st_size for path in files.values()) > MAX_PACKAGE_BYTES:
        return {}
    # Many a package reads its own version from its metadata when it is imported.
    for distribution in metadata.packages_distributions().get(module, ()):
        for entry in metadata.files(distribution) or ():
            if entry.name == "METADATA":
                files[entry.as_posix()] = Path(entry.locate())
    return files
