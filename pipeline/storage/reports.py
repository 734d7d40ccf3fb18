"""A report's files in its folder."""

from pipeline.storage.folder import Folder

PAGE = "report.html"
FIGURES_FOLDER = "figures"
INDEX = ".figures"  # lists the report's own files, so that a user's are left alone


def store_report(folder: Folder, files: dict[str, bytes]) -> None:
    """Write a report's files, and delete the figures that only the earlier report had."""
    earlier_figures = _indexed(folder).intersection(folder.files(FIGURES_FOLDER))
    for name in earlier_figures - files.keys():
        folder.delete(name)
    # The index goes first, so that it names each of our figures wherever this is interrupted.
    folder.write(INDEX, "\n".join(files).encode())
    folder.write_each({name: content for name, content in files.items() if name != PAGE})
    if PAGE in files:  # it goes last, so that a folder with a page has the whole report
        folder.write(PAGE, files[PAGE])


def remove_report(folder: Folder) -> None:
    """Delete a report's files, if there are any. The index goes last, as it names the figures."""
    figures = _indexed(folder).intersection(folder.files(FIGURES_FOLDER))
    for name in (PAGE, *figures, INDEX):
        if folder.exists(name):
            folder.delete(name)


def _indexed(folder: Folder) -> set[str]:
    if not folder.exists(INDEX):
        return set()
    return set(folder.read(INDEX).decode(errors="replace").split())
