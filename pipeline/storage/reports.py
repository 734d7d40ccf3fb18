"""A report's files in its folder."""

from pipeline.storage.folder import Folder, side_by_side

PAGE = "report.html"
INDEX = ".figures"  # lists the report's own files, so that a user's are left alone


def store_report(folder: Folder, files: dict[str, bytes]) -> None:
    earlier = folder.read(INDEX).decode(errors="replace").split() if folder.exists(INDEX) else []
    for name in set(earlier).intersection(folder.files("figures")) - files.keys():
        folder.delete(name)
    # The index goes first, so that it names every figure of ours wherever this is interrupted.
    folder.write(INDEX, "\n".join(files).encode())
    side_by_side(lambda file: folder.write(*file), files.items())
