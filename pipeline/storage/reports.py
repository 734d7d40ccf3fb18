"""A report's files in its folder."""

import re

from pipeline.storage.folder import Folder

PAGE = "report.html"
_CAPTION = re.compile(rb"<code>(figures/[a-z0-9_-]+)\.pdf, \.png</code>")


def store_report(folder: Folder, files: dict[str, bytes]) -> None:
    """Replace the report. The old page names its figures, so a user's own files are left alone."""
    stems = _CAPTION.findall(folder.read(PAGE)) if folder.exists(PAGE) else []
    for name in {f"{stem.decode()}.{suffix}" for stem in stems for suffix in ("png", "pdf")}:
        if name not in files and folder.exists(name):
            folder.delete(name)
    # The page goes first, so that it names every figure of ours wherever this is interrupted.
    for name in sorted(files, key=lambda name: name != PAGE):
        folder.write(name, files[name])
