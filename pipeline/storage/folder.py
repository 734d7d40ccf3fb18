"""A run's folder: a local path or a URI that `pyarrow.fs` knows."""

import os
import posixpath
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import pyarrow as pa
from pyarrow import fs

from pipeline.errors import UsageError, describe
from pipeline.interrupts import uninterrupted
from pipeline.setup.usage import redacted

PARTIAL = ".partial"  # where a file is written before it takes its name
# Threads here mostly wait on a store's answer, so there are more of them than CPUs.
THREADS = 256  # that read blocks, and as many that write them
MAP_THREADS = 16  # for other work
READ_AHEAD = 8  # files; it hides a store's delay, and bounds the memory of a long read

Item = TypeVar("Item")
Result = TypeVar("Result")
_readers = ThreadPoolExecutor(THREADS, "reader")
_guards: list[Callable[[], None]] = []


def map_in_threads(
    function: Callable[[Item], Result], items: Iterable[Item], threads: int = MAP_THREADS
) -> list[Result]:
    """Do as `map` does, but on several threads, for work that mostly waits on a store."""
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(function, items))


@contextmanager
def guarded(guard: Callable[[], None]) -> Iterator[None]:
    """Call `guard` before each write and move of this process. It raises to forbid them."""
    _guards.append(guard)
    try:
        yield
    finally:
        _guards.remove(guard)


def _ask_guards() -> None:
    for guard in _guards:
        guard()


@dataclass(frozen=True)
class Folder:
    """A folder on any store. A `name` is a path from it, with slashes."""

    filesystem: fs.FileSystem
    root: str
    label: str  # for messages; without a URI's credentials and options

    @classmethod
    def open(cls, location: str | os.PathLike[str]) -> "Folder":
        text = os.fspath(location)
        if "://" not in text:
            root = Path(text).expanduser().resolve().as_posix()
            return cls(fs.LocalFileSystem(), root, label=text)
        pa.set_io_thread_count(max(pa.io_thread_count(), THREADS))  # it also caps the connections
        try:
            filesystem, root = fs.FileSystem.from_uri(text)
        except (ValueError, OSError) as error:
            why = describe(error).replace(text, redacted(text))
            raise UsageError(f"cannot open {redacted(text)}: {why}") from None
        return cls(filesystem, root.rstrip("/"), label=redacted(text).partition("?")[0])

    @property
    def is_local(self) -> bool:
        return isinstance(self.filesystem, fs.LocalFileSystem)

    @property
    def on_disk(self) -> Path | None:
        return Path(self.root) if self.is_local else None

    def __truediv__(self, name: str) -> "Folder":
        return Folder(self.filesystem, self.path(name), posixpath.join(self.label, name))

    def path(self, name: str) -> str:
        return posixpath.join(self.root, name) if name else self.root

    def exists(self, name: str) -> bool:
        info = self.filesystem.get_file_info(self.path(name))
        return info.type != fs.FileType.NotFound

    def names(self, name: str = "") -> list[str]:
        """Return the sorted names of the files and folders right inside a subfolder."""
        selector = fs.FileSelector(self.path(name), allow_not_found=True)
        return sorted(info.base_name for info in self.filesystem.get_file_info(selector))

    def read(self, name: str) -> bytes:
        with self.filesystem.open_input_file(self.path(name)) as file:
            return bytes(file.read())

    def read_each(self, names: Iterable[str]) -> Iterator[bytes]:
        """Yield the files' contents in order, with the next few already on their way."""
        reads: deque[Future[bytes]] = deque()
        for name in names:
            reads.append(_readers.submit(self.read, name))
            if len(reads) > READ_AHEAD:
                yield reads.popleft().result()
        for read in reads:
            yield read.result()

    def write(self, name: str, content: bytes, *, durable: bool = True) -> None:
        """Write a file atomically: under another name, synced, and then moved into place.

        A file that is checked when it is read, and can be computed again, need not be `durable`.
        That saves the sync on a disk, and the move on an object store.
        """
        _ask_guards()
        is_staged = durable or self.is_local
        target = f"{PARTIAL}/{uuid.uuid4().hex}" if is_staged else name
        with uninterrupted():
            try:
                self.put(target, content, sync=durable)
                if is_staged:
                    self.move(target, name)
            except BaseException:
                # Arrow cannot abandon an upload: a stream that fails commits what it has.
                with suppress(OSError):
                    self.delete(target)
                raise

    def write_each(self, files: Mapping[str, bytes]) -> None:
        """Write several files at once, each atomically."""
        map_in_threads(lambda name: self.write(name, files[name]), files)

    def put(self, name: str, content: bytes, sync: bool = False) -> None:
        """Write a file in place, and unguarded. Results go through `write`."""
        if not self.is_local:
            with self.filesystem.open_output_stream(self.path(name), compression=None) as stream:
                stream.write(content)
            return
        path = Path(self.path(name))
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
        if sync:
            with path.open("r+b") as file:
                os.fsync(file.fileno())

    def move(self, name: str, new_name: str) -> None:
        """Move a file, and make the folders that its new name needs."""
        _ask_guards()
        source = self.path(name)
        target = self.path(new_name)
        if self.is_local:
            Path(target).parent.mkdir(parents=True, exist_ok=True)
        try:
            self.filesystem.move(source, target)
        except NotImplementedError:  # as on Azure without a hierarchical namespace
            with uninterrupted():
                self.filesystem.copy_file(source, target)
                self.filesystem.delete_file(source)
        except OSError:
            parent = posixpath.dirname(new_name)
            if not self.exists(name) or self.exists(parent):
                raise
            self.filesystem.create_dir(self.path(parent))  # a store with real folders needs it
            self.filesystem.move(source, target)

    def files(self, name: str) -> list[str]:
        """Return the sorted names of the files at or below a name."""
        if self.filesystem.get_file_info(self.path(name)).is_file:
            return [name]
        selector = fs.FileSelector(self.path(name), allow_not_found=True, recursive=True)
        infos = self.filesystem.get_file_info(selector)
        return sorted(posixpath.relpath(info.path, self.root) for info in infos if info.is_file)

    def move_all(self, name: str, new_name: str) -> None:
        """Move a file or a subfolder. An object store can only move files."""
        if self.is_local:
            self.move(name, new_name)
            return
        for file in self.files(name):
            self.move(file, new_name + file.removeprefix(name))

    def delete(self, name: str) -> None:
        self.filesystem.delete_file(self.path(name))

    def remove_partial_files(self) -> None:
        """Remove what killed writers left half written."""
        if self.exists(PARTIAL):
            self.filesystem.delete_dir(self.path(PARTIAL))
