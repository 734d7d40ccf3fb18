"""The blocks in a run's folder: stored as they arrive, and found again by a later run.

A block's file is named by its cell's key and its range of replicas. `replicas/` holds the blocks of
the present run only, without overlap. All others wait in `superseded/replicas/`, from where they
come back if a later run asks for them again.
"""

import posixpath
import re
import threading
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from zipfile import BadZipFile

import pyarrow as pa

from pipeline.storage.blocks import can_be_cut, curves_of, totals_of
from pipeline.storage.folder import Folder
from pipeline.storage.tables import UNREADABLE, from_parquet, to_parquet
from wcmdp.statistics import Totals

# The subfolders of a run
CURRENT = "replicas"
SUPERSEDED = "superseded"
ASIDE = f"{SUPERSEDED}/replicas"
DAMAGED = f"{SUPERSEDED}/damaged"

_BLOCK_NAME = re.compile(r"(?P<key>[0-9a-f]{24})-(?P<first>\d+)-(?P<end>\d+)\.parquet")


@dataclass(frozen=True, order=True)
class BlockFile:
    """The file with the replicas [first, end) of one cell."""

    key: str
    first: int
    end: int
    subfolder: str

    @property
    def path(self) -> str:
        """Its path from the run's folder."""
        return f"{self.subfolder}/{self.key}-{self.first:010}-{self.end:010}.parquet"

    @property
    def replicas(self) -> range:
        return range(self.first, self.end)

    def overlaps(self, replicas: range) -> bool:
        return self.first < replicas.stop and replicas.start < self.end

    def lies_within(self, replicas: range) -> bool:
        return replicas.start <= self.first and self.end <= replicas.stop


@dataclass
class Claim:
    """What the store has of the replicas that a cell wants, and what it lacks."""

    totals: Totals = field(default_factory=Totals)
    missing: list[range] = field(default_factory=list)

    def add_missing(self, first: int, end: int) -> None:
        if first < end:
            self.missing.append(range(first, end))


class BlockStore:
    """The blocks of the cells with these `keys`. Those of other cells are set aside at once."""

    def __init__(self, folder: Folder, keys: set[str]) -> None:
        self.folder = folder
        self.reused = 0  # replicas
        self.set_aside = 0  # replicas of other cells
        self.damaged = 0  # files
        self._counts_lock = threading.Lock()  # several threads claim, each for its own cell
        self._unclaimed: dict[str, list[BlockFile]] = defaultdict(list)  # by key
        for subfolder in (ASIDE, CURRENT):
            for block in _blocks_in(folder, subfolder):
                if block.key in keys:
                    self._unclaimed[block.key].append(block)
                elif subfolder == CURRENT:
                    self.set_aside += block.end - block.first
                    self._move(block, ASIDE)

    def put(self, key: str, first: int, end: int, content: bytes) -> None:
        """Store the replicas [first, end) of a cell."""
        self.folder.write(BlockFile(key, first, end, CURRENT).path, content, durable=False)

    def claim(self, key: str, first: int, end: int) -> Claim:
        """Take up a cell's stored replicas in [first, end), which then all lie in `replicas/`."""
        wanted = range(first, end)
        unclaimed = self._unclaimed[key]
        overlapping = [block for block in unclaimed if block.overlaps(wanted)]
        unclaimed[:] = [block for block in unclaimed if not block.overlaps(wanted)]

        # Blocks that are in place and wholly wanted go first, so that they need not move.
        in_place = []
        aside = []
        for block in sorted(set(overlapping)):
            if block.subfolder == CURRENT and block.lies_within(wanted):
                in_place.append(block)
            else:
                aside.append(self._move(block, ASIDE))
        claim = self._claim_in_place(in_place, wanted)
        for block in aside:
            is_sound = self._fill_from(block, claim)
            if is_sound and block.end > end:  # a later claim may want the rest of it
                unclaimed.append(block)

        claim.missing.sort(key=lambda replicas: replicas.start)
        with self._counts_lock:
            self.reused += claim.totals.gap.count
        return claim

    def release(self, key: str) -> None:
        """Set aside what a finished cell has not claimed."""
        for block in self._unclaimed.pop(key, []):
            self._move(block, ASIDE)

    def _claim_in_place(self, blocks: list[BlockFile], wanted: range) -> Claim:
        """Sum these sorted blocks, and note which of the wanted replicas lie between them."""
        claim = Claim()
        next_replica = wanted.start
        contents = self.folder.read_each(block.path for block in blocks)
        for block, content in zip(blocks, contents, strict=True):
            if block.first < next_replica:  # only files copied in by hand overlap
                self._move(block, ASIDE)
                continue
            table = self._parse(block, content)
            if table is not None:
                claim.add_missing(next_replica, block.first)
                claim.totals += totals_of(table)
                next_replica = block.end
        claim.add_missing(next_replica, wanted.stop)
        return claim

    def _fill_from(self, block: BlockFile, claim: Claim) -> bool:
        """Restore what a block that was set aside has of the missing replicas.

        Return False if the block proves to be damaged.
        """
        holes = [hole for hole in claim.missing if block.overlaps(hole)]
        if not holes:
            return True
        table = self._parse(block, self.folder.read(block.path))
        if table is None:
            return False
        for hole in holes:
            filled = range(max(hole.start, block.first), min(hole.stop, block.end))
            if filled != block.replicas and not can_be_cut(table):
                continue
            claim.totals += self._restore(block, table, filled)
            claim.missing.remove(hole)
            claim.add_missing(hole.start, filled.start)
            claim.add_missing(filled.stop, hole.stop)
        return True

    def _restore(self, block: BlockFile, table: pa.Table, replicas: range) -> Totals:
        """Move a whole block back to `replicas/`, or copy a part of it there. Return its totals."""
        rows = table.slice(replicas.start - block.first, len(replicas))
        if replicas == block.replicas:
            self._move(block, CURRENT)
        else:
            self.put(block.key, replicas.start, replicas.stop, to_parquet(rows))
        return totals_of(rows)

    def _parse(self, block: BlockFile, content: bytes) -> pa.Table | None:
        """Return a block's table. If it is damaged, move its file away and return None."""
        try:
            table = from_parquet(content)
            curves_of(table)  # Parquet's checksums leave out the metadata, but these have their own
            if table["replica"].to_pylist() == list(block.replicas):
                return table
        except (*UNREADABLE, ValueError, BadZipFile):
            pass
        with self._counts_lock:
            self.damaged += 1
        self._move(block, DAMAGED)
        return None

    def _move(self, block: BlockFile, subfolder: str) -> BlockFile:
        moved = replace(block, subfolder=subfolder)
        if moved != block:
            self.folder.move(block.path, moved.path)
        return moved


def current_blocks(folder: Folder) -> list[list[str]]:
    """Return the files of each cell of the present run, in the order of their replicas."""
    paths_by_key = defaultdict(list)
    for name in folder.names(CURRENT):
        if match := _BLOCK_NAME.fullmatch(name):
            paths_by_key[match["key"]].append(f"{CURRENT}/{name}")
    return list(paths_by_key.values())


def holds_blocks(folder: Folder) -> bool:
    """Say whether the folder has any block, of the present run or set aside."""
    for subfolder in (CURRENT, ASIDE):
        if any(_BLOCK_NAME.fullmatch(posixpath.basename(path)) for path in folder.files(subfolder)):
            return True
    return False


def inherit_blocks(sweep: Folder, keys_by_job: dict[str, set[str]]) -> None:
    """Offer each job the blocks of its cells that earlier sweeps stored under other job names."""
    for path in sweep.files(SUPERSEDED):
        parent, name = posixpath.split(path)
        match = _BLOCK_NAME.fullmatch(name)
        if not match or not parent.endswith(f"/{CURRENT}"):
            continue
        for job, keys in keys_by_job.items():
            if match["key"] not in keys:
                continue
            aside = f"{job}/{ASIDE}/{name}"
            if not sweep.exists(f"{job}/{CURRENT}/{name}") and not sweep.exists(aside):
                sweep.write(aside, sweep.read(path), durable=False)


def _blocks_in(folder: Folder, subfolder: str) -> Iterator[BlockFile]:
    for name in folder.names(subfolder):
        if match := _BLOCK_NAME.fullmatch(name):
            yield BlockFile(match["key"], int(match["first"]), int(match["end"]), subfolder)
