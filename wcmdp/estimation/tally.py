"""Count the moves in a log: an arm's state and action at one epoch, and its state at the next."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from wcmdp.arrays import Ints
from wcmdp.errors import ModelError, TooLargeError
from wcmdp.estimation.steps import ticks
from wcmdp.estimation.table import Log

MAX_COUNTS = 20_000_000  # types × actions × states²


@dataclass(frozen=True, eq=False, repr=False)
class Tally:
    counts: Ints  # [type, action, state, next]
    last: Ints  # [type, state], the arms by their last logged state
    types: tuple[str, ...]  # none if the log has no types; the arrays then have one
    states: tuple[str, ...]
    actions: tuple[str, ...]
    step: str
    breaks: int  # how often an arm's next row is not one step later


def tally(
    log: Log,
    columns: Mapping[str, str],
    known: Mapping[str, Sequence[str] | None],
    step: int | str | None,
) -> Tally:
    """`columns` has the log's name for each role, and `known` the labels of those that have any."""
    lengths = {name: len(log.column(name)) for name in columns.values()}
    if len(set(lengths.values())) > 1 or not all(lengths.values()):
        raise ModelError(f"the log's columns must be equally long and not empty, but are {lengths}")
    arms, arm = log.labels(columns["arm"])
    epochs = log.epochs(columns["epoch"])
    states, state = log.labels(columns["state"], known["state"])
    actions, action = log.labels(columns["action"], known["action"], blank=True)
    types, kind = log.labels(columns["type"], known["type"]) if "type" in columns else ((), 0 * arm)
    shape = (len(types) or 1, len(actions), len(states), len(states))
    if np.prod(shape, dtype=float) > MAX_COUNTS:
        raise TooLargeError(
            "{:,} types, {:,} actions and {:,} states make more than ".format(*shape)
            + f"{MAX_COUNTS:,} counts; group the states or the types"
        )

    order = np.lexsort((epochs, arm))
    arm, epochs, state, action, kind = (x[order] for x in (arm, epochs, state, action, kind))
    same_arm = arm[1:] == arm[:-1]
    times, size, step = ticks(epochs, same_arm, step)
    gaps = np.diff(times)

    def pair(i: int) -> str:
        first, second = sorted(map(log.row, order[i : i + 2]))
        return f"rows {first} and {second} have {columns['arm']} {arms[arm[i]]!r:.60}"

    if len(repeats := np.flatnonzero(same_arm & (gaps < size))):
        i = repeats[0]
        one, other = (str(epoch).removesuffix("T00:00:00") for epoch in epochs[i : i + 2])
        when = one if one == other else f"{one} and {other}, within one step of {step}"
        more = f" ({len(repeats):,} such repeats in all)" * (len(repeats) > 1)
        raise ModelError(f"{pair(i)} at {columns['epoch']} {when}; keep one of them{more}")
    if len(changes := np.flatnonzero(same_arm & (kind[1:] != kind[:-1]))):
        i = changes[0]
        raise ModelError(
            f"{pair(i)} with {columns['type']} {types[kind[i]]!r:.60} and "
            f"{types[kind[i + 1]]!r:.60}; an arm keeps its type, and what changes is its state"
        )
    moves = np.flatnonzero(same_arm & (gaps == size))
    if not len(moves):
        raise ModelError(f"no arm has rows at two epochs in a row, with a step of {step}")
    if len(blank := order[moves[action[moves] < 0]]):
        log.refuse(blank[0], columns["action"], None, "name the action, even if it was to rest")

    cells = np.ravel_multi_index(
        (kind[moves], action[moves], state[moves], state[moves + 1]), shape
    )
    counts = np.bincount(cells, minlength=np.prod(shape)).reshape(shape)
    ends, last = np.append(~same_arm, True), np.zeros((shape[0], len(states)), dtype=np.int64)
    np.add.at(last, (kind[ends], state[ends]), 1)
    return Tally(counts, last, types, states, actions, step, int(same_arm.sum()) - len(moves))
