"""The archive of code that a driver sends to a cluster, and what a worker takes from it.

wcmdp/, pipeline/         always used, so that every node runs the driver's version
spare-plugins/NAME/       one plug-in, used on a node that lacks it or has other source
spare-plugins.json        the hash of each one's source
"""

import json
import sys
import zipfile
from importlib import metadata
from pathlib import Path

from pipeline.setup import plugins

SPARES = "spare-plugins"
LARGEST_PACKAGE = 50e6  # bytes; a larger one must be installed on the nodes


def pack(archive: Path, modules: set[str]) -> Path:
    files = {
        name: path for ours in plugins.OURS for name, path in plugins.module_files(ours).items()
    }
    # A node with a like CPU can use the kernels that lie compiled in this install.
    kernels = files["wcmdp/kernels/__init__.py"].parent
    for path in kernels.glob("__pycache__/*/*.nb[ic]"):
        files[f"wcmdp/kernels/{path.relative_to(kernels).as_posix()}"] = path
    digests = {}
    for module in sorted(modules):
        if spare := _spare_files(module):
            files |= {f"{SPARES}/{module}/{name}": path for name, path in spare.items()}
            digests[module] = plugins.source_digest(module)
    with zipfile.ZipFile(archive, "w") as packed:
        # Undated entries give the same code the same hash, so nodes keep their copy.
        packed.writestr(zipfile.ZipInfo(f"{SPARES}.json"), json.dumps(digests))
        for name, path in sorted(files.items()):
            packed.writestr(zipfile.ZipInfo(name), path.read_bytes(), zipfile.ZIP_DEFLATED)
    return archive


def use_spares(root: Path) -> None:
    """If `root` is an unpacked archive, take from it the plug-ins that this node lacks."""
    if (listing := root / f"{SPARES}.json").exists():
        for module, digest in json.loads(listing.read_text()).items():
            if plugins.hash_files(plugins.source_files(module)) != digest:
                sys.path.insert(0, str(root / SPARES / module))


def _spare_files(module: str) -> dict[str, Path]:
    """The source of a user's module; all of an installed package, or nothing of it."""
    if plugins.is_users(module):
        return plugins.module_files(module)
    if plugins.is_library(module):
        return {}
    files = plugins.package_files(module)
    if sum(path.stat().st_size for path in files.values()) > LARGEST_PACKAGE:
        return {}
    # Many a package reads its own version from its metadata when it is imported.
    for distribution in metadata.packages_distributions().get(module, ()):
        for entry in metadata.files(distribution) or ():
            if entry.name == "METADATA":
                files[entry.as_posix()] = Path(entry.locate())
    return files
