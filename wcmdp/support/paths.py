"""Users' files: their paths, their text, and how one is replaced."""

import json
import os
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from wcmdp.errors import ModelError
from wcmdp.support.warning import warn

File = str | os.PathLike[str]
# A sign of a code page other than Windows-1252: a byte that it leaves undefined, or four bytes in a
# row outside ASCII. Western text has its accents one or two at a time; other scripts come in runs.
_NOT_WESTERN = re.compile(rb"[\x81\x8d\x8f\x90\x9d]|[\x80-\xff]{4}")
_BYTE_ORDER_MARK = "\ufeff"
_DOS_END_OF_FILE = "\x1a"


def users_path(path: File) -> Path:
    """Return the path with a leading ~ replaced by the home folder."""
    return Path(os.path.expanduser(path))  # noqa: PTH111 (Path's raises on a name like ~$a.xlsx)


def check_file(path: Path) -> None:
    """Check that the path is a regular file. The caller leads the message with its name."""
    if not path.exists():
        raise ModelError(f"no such file in {path.absolute().parent}")
    if not path.is_file():
        raise ModelError("is a folder, not a file" if path.is_dir() else "is not a regular file")


def read_text(path: Path, save_as: str = "UTF-8", western_only: bool = False) -> str:
    """Decode UTF-8, -16 or -32, with or without a byte-order mark, or else Windows-1252.

    No file says which code page it is in. `western_only` refuses what looks like another one.
    `save_as` is the format that a message recommends.
    """
    data = path.read_bytes()
    encoding = json.detect_encoding(data)  # goes by marks and zero bytes, so it suits any text
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        advice = f"save the file as {save_as}"
        if encoding != "utf-8":
            fault = f"starts as {error.encoding.upper()}, but byte {error.start} is not"
            raise ModelError(f"{fault}; {advice}") from None
        line = 1 + data.count(b"\n", 0, error.start)
        if western_only and _NOT_WESTERN.search(data):
            fault = f"line {line} is in an encoding that cannot be told"
            raise ModelError(f"{fault}; {advice}") from None
        text = data.decode("cp1252", errors="replace")
        guess = f"{path.name}: line {line} is not UTF-8, so the file was read as Windows-1252"
        warn(f"{guess}; if a label looks wrong, {advice}", UnicodeWarning)
    text = text.lstrip(_BYTE_ORDER_MARK).rstrip(_DOS_END_OF_FILE)  # a file may have two marks
    if not text or text.isspace():
        raise ModelError("is empty")
    return text


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """Open a temporary file, which atomically takes the place of `path` once it is complete."""
    target = path.resolve()  # so that a symbolic link stays one
    partial = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            partial.chmod(target.stat().st_mode)
        partial.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        partial.unlink(missing_ok=True)
