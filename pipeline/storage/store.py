"""The blocks in a run's folder: stored as they arrive, and found again by a later run.

A block's file is named by its cell's key and its range of replicas. `replicas/` holds the blocks of
the present run only, without overlap. All others wait in `superseded/replicas/`, from where they
come back if a later run asks for them again.
"""

import re
import threading
from collections import defaultdict
from typing import NamedTuple

import pyarrow as pa

from pipeline.storage.blocks import totals_of
from pipeline.storage.folder import Folder
from pipeline.storage.tables import UNREADABLE, from_parquet, to_parquet
from wcmdp.statistics import Totals

CURRENT = "replicas"
SUPERSEDED = "superseded"
ASIDE = f"{SUPERSEDED}/replicas"
_NAME = re.compile(r"([0-9a-f]{24})-(\d+)-(\d+)\.parquet")


class Stored(NamedTuple):
    first: int
    end: int
    place: str


class BlockStore:
    def __init__(self, folder: Folder, keys: set[str]) -> None:
        self.folder = folder
        self.reused = self.damaged = self.set_aside = 0  # replicas, files, replicas
        self._counting = threading.Lock()  # cells are claimed side by side
        self._stock: dict[str, list[Stored]] = defaultdict(list)
        for place in (ASIDE, CURRENT):
            for match in filter(None, map(_NAME.fullmatch, folder.names(place))):
                key, block = match[1], Stored(int(match[2]), int(match[3]), place)
                if key in keys:
                    self._stock[key].append(block)
                elif place == CURRENT:
                    self.set_aside += block.end - block.first
                    self._move(key, block, ASIDE)

    def put(self, key: str, first: int, end: int, content: bytes) -> None:
        self.folder.write(_name(key, Stored(first, end, CURRENT)), content, durable=False)

    def claim(self, key: str, first: int, end: int) -> tuple[Totals, list[range]]:
        """Take up the stored replicas in [first, end): their totals, and the missing ranges."""
        stock = self._stock[key]
        inside = [block for block in stock if block.first < end and first < block.end]
        stock[:] = [block for block in stock if block.first >= end or block.end <= first]
        # Blocks that are in place and wholly wanted go first, so that they need not move.
        stay = [b for b in inside if b.place == CURRENT and first <= b.first and b.end <= end]
        others = [self._move(key, block, ASIDE) for block in sorted(set(inside) - set(stay))]
        totals, missing = Totals(), []
        contents = self.folder.read_each(_name(key, block) for block in sorted(stay))
        for block, content in zip(sorted(stay), contents, strict=True):
            if block.first < first:  # only files copied in by hand overlap
                self._move(key, block, ASIDE)
            elif (table := self._parse(key, block, content)) is not None:
                missing.append(range(first, block.first))
                totals, first = totals + totals_of(table), block.end
        missing = [gap for gap in (*missing, range(first, end)) if gap]

        for block in others:
            wanted = [gap for gap in missing if gap.start < block.end and block.first < gap.stop]
            table = self._parse(key, block, self.folder.read(_name(key, block))) if wanted else None
            if wanted and table is None:
                continue
            for gap in wanted:
                part = range(max(gap.start, block.first), min(gap.stop, block.end))
                totals += self._restore(key, block, table, part)
                missing.remove(gap)
                missing += filter(None, (range(gap.start, part.start), range(part.stop, gap.stop)))
            if block.end > end:
                stock.append(block)
        with self._counting:
            self.reused += totals.gap.count
        return totals, sorted(missing, key=lambda gap: gap.start)

    def release(self, key: str) -> None:
        """Set aside what a finished cell has not claimed."""
        for block in self._stock.pop(key, []):
            self._move(key, block, ASIDE)

    def _restore(self, key: str, block: Stored, table: pa.Table, part: range) -> Totals:
        table = table.slice(part.start - block.first, len(part))
        if len(part) == block.end - block.first:
            self._move(key, block, CURRENT)
        else:
            self.put(key, part.start, part.stop, to_parquet(table))
        return totals_of(table)

    def _parse(self, key: str, block: Stored, content: bytes) -> pa.Table | None:
        try:
            table = from_parquet(content)
            if table["replica"].to_pylist() == list(range(block.first, block.end)):
                return table
        except UNREADABLE:
            pass
        with self._counting:
            self.damaged += 1
        self._move(key, block, f"{SUPERSEDED}/damaged")
        return None

    def _move(self, key: str, block: Stored, place: str) -> Stored:
        moved = block._replace(place=place)
        if moved != block:
            self.folder.move(_name(key, block), _name(key, moved))
        return moved


def current_blocks(folder: Folder) -> list[list[str]]:
    """The files of each cell of the present run, in the order of their replicas."""
    files = defaultdict(list)
    for match in filter(None, map(_NAME.fullmatch, folder.names(CURRENT))):
        files[match[1]].append(f"{CURRENT}/{match[0]}")
    return list(files.values())


def holds_blocks(folder: Folder) -> bool:
    files = (file for place in (CURRENT, ASIDE) for file in folder.files(place))
    return any(_NAME.fullmatch(file.rpartition("/")[2]) for file in files)


def inherit(sweep: Folder, keys_by_job: dict[str, set[str]]) -> None:
    """Offer each job the blocks of its cells that earlier sweeps stored under other job names."""
    for file in sweep.files(SUPERSEDED):
        parent, _, name = file.rpartition("/")
        match = _NAME.fullmatch(name) if parent.endswith(f"/{CURRENT}") else None
        for job, keys in keys_by_job.items():
            places = [f"{job}/{place}/{name}" for place in (CURRENT, ASIDE)]
            if match and match[1] in keys and not any(map(sweep.exists, places)):
                sweep.write(places[1], sweep.read(file), durable=False)


def _name(key: str, block: Stored) -> str:
    return f"{block.place}/{key}-{block.first:010}-{block.end:010}.parquet"
