"""What an arm did between two sightings: its *course*, a sequence of actions.

The law of a course is the product of its actions' transitions. Courses are numbered so that they
share their parts: number a is one epoch of action a, and each later one joins two earlier ones.
"""

import numpy as np

from wcmdp.arrays import Ints

EMPTY = -1


class Courses:
    def __init__(self, actions: int) -> None:
        self.actions = actions
        self._numbers: dict[tuple[int, int], int] = {}

    def __len__(self) -> int:
        return self.actions + len(self._numbers)

    @property
    def parts(self) -> Ints:
        """[course − actions, 2]: its first and its second part."""
        return np.array(list(self._numbers), dtype=np.int64).reshape(-1, 2)

    def of(self, lengths: Ints, owner: Ints, offset: Ints, action: Ints) -> Ints:
        """The courses of these lengths that rest, but where `owner` takes `action` at `offset`.

        The three are sorted by owner, then by offset.
        """
        courses, done = np.full(len(lengths), EMPTY), np.zeros_like(lengths)
        turn = np.arange(len(owner)) - np.searchsorted(owner, owner)
        by_turn = np.argsort(turn, kind="stable")
        for own in np.split(by_turn, np.cumsum(np.bincount(turn))[:-1]):
            who = owner[own]
            waited = self._then(courses[who], self._rests(offset[own] - done[who]))
            courses[who], done[who] = self._then(waited, action[own]), offset[own] + 1
        return self._then(courses, self._rests(lengths - done))

    def _then(self, first: Ints, second: Ints) -> Ints:
        result = np.maximum(first, second)
        both = np.flatnonzero(np.minimum(first, second) != EMPTY)
        size = len(self)
        keys, places = np.unique(first[both] * size + second[both], return_inverse=True)
        numbers = [self._number(*divmod(key, size)) for key in keys.tolist()]
        result[both] = np.array(numbers, dtype=np.int64)[places]
        return np.asarray(result)

    def _rests(self, lengths: Ints) -> Ints:
        known = {0: EMPTY, 1: 0}

        def rest(length: int) -> int:
            if length not in known:
                known[length] = self._number(rest(length // 2), rest(length - length // 2))
            return known[length]

        distinct = np.unique(lengths)
        numbers = np.array([*map(rest, distinct.tolist())], dtype=np.int64)
        return numbers[np.searchsorted(distinct, lengths)]

    def _number(self, first: int, second: int) -> int:
        return self._numbers.setdefault((first, second), len(self))
