"""One process at a time in some folders, on any disk or store, and whatever the hosts' clocks say.

A process writes a file of its own into each folder, and then looks for those of others. Of two that
do so at once, at least one sees the other and steps back. So a store needs no locks: it must only
list what has been written.

The owner renews its files. They are void once it is known to have ended, which shows at once on its
own machine, or once another process has watched them stay the same for `MISSED_RENEWALS` periods.
"""

import json
import os
import random
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from errno import ESTALE
from pathlib import Path
from typing import Any, Protocol

from wcmdp.support import processes

RENEW_SECONDS = 5.0
FILES_PER_SECOND = 50  # a lease on very many folders is renewed less often, to spare the store
MISSED_RENEWALS = 6
LATE_RENEWALS = 4  # after so many periods, an owner can no longer be sure of its lease
STEP_BACK_SECONDS = 0.05  # the longest pause of one that met another; chance parts them


class Place(Protocol):
    """A folder, as a lease uses it."""

    @property
    def on_disk(self) -> Path | None: ...
    def names(self) -> list[str]: ...
    def read(self, name: str) -> bytes: ...
    def put(self, name: str, content: bytes) -> None: ...
    def delete(self, name: str) -> None: ...


@dataclass(frozen=True)
class Directory:
    """A `Place` on a disk."""

    on_disk: Path

    def names(self) -> list[str]:
        return [path.name for path in self.on_disk.iterdir()]

    def read(self, name: str) -> bytes:
        return (self.on_disk / name).read_bytes()

    def put(self, name: str, content: bytes) -> None:
        (self.on_disk / name).write_bytes(content)

    def delete(self, name: str) -> None:
        (self.on_disk / name).unlink()


class LeaseLostError(OSError):
    """Another process has taken a lease that its owner did not renew in time."""


@dataclass(frozen=True)
class Owner:
    """What a lease's file says. Releases up to 0.3.0 wrote the first four fields alone."""

    host: str
    pid: int
    run: str  # a random name
    time: float  # of the last renewal; it changes the file, and is compared with no clock
    period: float = 15.0  # seconds between renewals
    pid_space: str | None = None
    started: str | None = None
    flock_space: str | None = None  # of the first folder's file, if the owner has a flock on it

    @classmethod
    def parse(cls, content: bytes) -> "Owner | None":
        """Return None for a file that is damaged, or is being written."""
        try:
            fields = json.loads(content)
            owner = cls(**{key: fields[key] for key in cls.__annotations__ if key in fields})
            return replace(owner, pid=int(owner.pid), period=float(owner.period))
        except (ValueError, TypeError):
            return None

    def is_running(self, file: Path | None) -> bool | None:
        """Return None unless this machine knows. A flock also shows across its containers."""
        if self.pid_space == processes.pid_space():
            started = processes.start_of(self.pid)
            if started == "":
                return False
            if started and self.started:
                return started == self.started
        if file and self.flock_space and self.flock_space == processes.flock_space(file):
            return processes.is_flocked(file)
        return None


@dataclass(frozen=True)
class Rival:
    """Another process whose file is in the way."""

    place: Place
    owner: Owner | None
    is_live: bool  # for certain; otherwise it may have died
    seconds_left: float  # until its file is void, unless it is renewed

    def __str__(self) -> str:
        return f"process {self.owner.pid} on {self.owner.host}" if self.owner else "another process"


File = tuple[int, str]  # the index of a place, and a name there


class Lease:
    """The lease called `name` on all `places`. `each` does as `map` does, maybe on threads."""

    def __init__(
        self, places: Sequence[Place], name: str, each: Callable[..., Iterable[Any]] = map
    ) -> None:
        self._places = places
        self._name = name
        self._each = each
        self._owner = Owner(
            host=socket.gethostname(),
            pid=os.getpid(),
            run=uuid.uuid4().hex,
            time=time.time(),
            period=max(RENEW_SECONDS, len(places) / FILES_PER_SECOND),
            pid_space=processes.pid_space(),
            started=processes.start_of(os.getpid()),
        )
        self._file_name = f"{name}-{self._owner.run}"
        self._first_seen: dict[File, tuple[bytes, float]] = {}  # others' files: what, and when
        self._flock: int | None = None
        self._has_files = False
        self._renewed = 0.0  # by the wall clock, which also runs while the machine sleeps
        self._is_lost = False
        self._renewing = threading.Lock()
        self._released = threading.Event()
        self._renewer = threading.Thread(target=self._keep_renewing, daemon=True)

    def take(self) -> Rival | None:
        """Take the lease and return None, or return who is in the way. Ask again to outwait it."""
        while True:
            files = self._files_of_others()
            if rival := self._rival_among(files):
                return rival
            self._renewed = time.time()
            self._has_files = True
            self._flock_first_file()
            self._write_files()
            if self._files_of_others().items() <= files.items():
                break
            self._delete_files()
            time.sleep(random.SystemRandom().uniform(0, STEP_BACK_SECONDS))
        list(self._each(self._delete, files))
        self._renewer.start()
        return None

    def confirm(self) -> None:
        """Raise `LeaseLostError` unless the lease is still held. It is free while renewals work."""
        if self._is_late():
            self._renew(only_if_late=True)
        if self._is_lost:
            raise LeaseLostError("another run took it over while this one stood still")

    def release(self) -> None:
        """Give the lease up, or whatever an interrupted `take` has of it."""
        self._released.set()
        if self._renewer.is_alive():
            self._renewer.join()
        if self._has_files:
            self._delete_files()

    def _files_of_others(self) -> dict[File, bytes]:
        def files_in(index: int) -> dict[File, bytes]:
            place = self._places[index]
            files = {}
            for name in place.names():
                if name.startswith(self._name) and name != self._file_name:
                    try:
                        files[index, name] = place.read(name)
                    except OSError as error:
                        is_gone = isinstance(error, FileNotFoundError) or error.errno == ESTALE
                        if not is_gone:
                            raise
            return files

        files: dict[File, bytes] = {}
        for found in self._each(files_in, range(len(self._places))):
            files |= found
        # Earlier releases left a file with the bare name, which names no owner on a disk.
        return {
            (index, name): content
            for (index, name), content in files.items()
            if name != self._name or Owner.parse(content)
        }

    def _rival_among(self, files: dict[File, bytes]) -> Rival | None:
        """Return a live owner of these files, or else the one that takes longest to outwait."""
        rivals = []
        ended_runs = set()  # one file can tell for all of a run's
        for (index, name), content in files.items():
            place = self._places[index]
            owner = Owner.parse(content)
            if owner and owner.run in ended_runs:
                continue
            is_running = owner.is_running(place.on_disk and place.on_disk / name) if owner else None
            if owner and is_running is False:
                ended_runs.add(owner.run)
                continue
            is_renewed, unchanged_seconds = self._watch((index, name), content)
            expiry_seconds = MISSED_RENEWALS * (owner or self._owner).period
            is_live = bool(is_running) or is_renewed
            if is_live or unchanged_seconds < expiry_seconds:
                rivals.append(Rival(place, owner, is_live, expiry_seconds - unchanged_seconds))
        return max(rivals, key=lambda rival: (rival.is_live, rival.seconds_left), default=None)

    def _watch(self, file: File, content: bytes) -> tuple[bool, float]:
        """Return whether a file was renewed since the last look, and for how long it was not."""
        now = time.monotonic()
        earlier, since = self._first_seen.setdefault(file, (content, now))
        if content == earlier:
            return False, now - since
        self._first_seen[file] = (content, now)
        return Owner.parse(earlier) is not None, 0.0

    def _flock_first_file(self) -> None:
        if folder := self._places[0].on_disk:
            file = folder / self._file_name
            self._flock = processes.flock(file)
            flock_space = None if self._flock is None else processes.flock_space(file)
            self._owner = replace(self._owner, flock_space=flock_space)

    def _write_files(self) -> None:
        content = json.dumps(asdict(replace(self._owner, time=time.time()))).encode()
        list(self._each(lambda place: place.put(self._file_name, content), self._places))

    def _delete_files(self) -> None:
        # The first goes last, as it can tell for the others that their owner has died.
        others = [(index, self._file_name) for index in range(1, len(self._places))]
        list(self._each(self._delete, others))
        self._delete((0, self._file_name))
        if self._flock is not None:
            os.close(self._flock)
            self._flock = None
        self._has_files = False

    def _delete(self, file: File) -> None:
        index, name = file
        with suppress(OSError):  # one that stays is outwaited
            self._places[index].delete(name)

    def _is_late(self) -> bool:
        return abs(time.time() - self._renewed) > LATE_RENEWALS * self._owner.period

    def _keep_renewing(self) -> None:
        while not self._released.wait(self._owner.period):
            with suppress(OSError):  # `confirm` reports a store that stays away
                self._renew()

    def _renew(self, only_if_late: bool = False) -> None:
        """If it is late, another process may have come and gone, or be taking the lease now."""
        with self._renewing:
            if self._is_lost or (only_if_late and not self._is_late()):
                return
            began = time.time()
            if self._is_late() and not self._is_untouched():
                self._is_lost = True
                return
            self._write_files()
            if self._is_late() and not self._is_untouched():
                self._is_lost = True
                return
            self._renewed = began

    def _is_untouched(self) -> bool:
        """Say whether each place has this lease's file, and no other's."""

        def has_this_alone(place: Place) -> bool:
            names = [name for name in place.names() if name.startswith(f"{self._name}-")]
            return names == [self._file_name]

        return all(self._each(has_this_alone, self._places))
