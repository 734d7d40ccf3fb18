"""Numbers for the sequences of actions that arms took between two sightings.

The law of a sequence is the product of its actions' transition matrices. Sequences are numbered so
that they share those products: number a is one epoch of action a, and each later number is a
*composite*, which joins two earlier sequences. Number 0 is thus one epoch of rest.
"""

import numpy as np

from wcmdp.arrays import Ints

EMPTY = -1  # the sequence of no epochs
ONE_REST = 0


class ActionSequences:
    """A table of sequences, which grows as `number` meets new ones."""

    def __init__(self, n_actions: int) -> None:
        self.n_actions = n_actions
        self._composites: dict[tuple[int, int], int] = {}  # their numbers, by their two parts

    def __len__(self) -> int:
        return self.n_actions + len(self._composites)

    @property
    def parts(self) -> Ints:
        """[composite, 2], the two sequences that each one joins."""
        return np.array(list(self._composites), dtype=np.int64).reshape(-1, 2)

    def number(self, lengths: Ints, owners: Ints, offsets: Ints, actions: Ints) -> Ints:
        """Return the numbers of some sequences, which rest in all but the listed epochs.

        `lengths` is [sequence]. The other three list the actions that are not rest: the sequence
        `owners[i]` has `actions[i]` in its epoch `offsets[i]`. They are sorted by owner, and then
        by offset.
        """
        numbers = np.full(len(lengths), EMPTY)  # of the part of each sequence that is built
        built_lengths = np.zeros_like(lengths)
        # The first actions of all sequences are appended at once, then the second ones, and so on.
        ranks = np.arange(len(owners)) - np.searchsorted(owners, owners)
        by_rank = np.argsort(ranks, kind="stable")
        rank_starts = np.cumsum(np.bincount(ranks))[:-1]
        for entries in np.split(by_rank, rank_starts):
            sequences = owners[entries]
            rests = self._rests(offsets[entries] - built_lengths[sequences])
            until_action = self._joined(numbers[sequences], rests)
            numbers[sequences] = self._joined(until_action, actions[entries])
            built_lengths[sequences] = offsets[entries] + 1
        return self._joined(numbers, self._rests(lengths - built_lengths))

    def _joined(self, first: Ints, second: Ints) -> Ints:
        """Return the number of each sequence in `first` followed by the one in `second`."""
        joined = np.maximum(first, second)  # which is right wherever one of them is empty
        has_both = np.flatnonzero(np.minimum(first, second) != EMPTY)
        size = len(self)
        keys, key_of = np.unique(first[has_both] * size + second[has_both], return_inverse=True)
        numbers = [self._composite(*divmod(key, size)) for key in keys.tolist()]
        joined[has_both] = np.array(numbers, dtype=np.int64)[key_of]
        return np.asarray(joined)

    def _rests(self, lengths: Ints) -> Ints:
        """Return the numbers of the sequences that rest for so many epochs.

        A run of rests joins its two halves, so the products that it needs grow as its logarithm.
        """
        by_length = {0: EMPTY, 1: ONE_REST}

        def rest_for(length: int) -> int:
            if length not in by_length:
                half = length // 2
                by_length[length] = self._composite(rest_for(half), rest_for(length - half))
            return by_length[length]

        distinct = np.unique(lengths)
        numbers = np.array([rest_for(length) for length in distinct.tolist()], dtype=np.int64)
        return numbers[np.searchsorted(distinct, lengths)]

    def _composite(self, first: int, second: int) -> int:
        """Return the number of the sequence that joins these two, and add it if it is new."""
        return self._composites.setdefault((first, second), len(self))
