"""A copy of a `decide` policy for each replica, so that what it keeps on `self` is its own.

The copies are deep, but for these parts:

- What cannot change, or cannot be copied, is shared: models, read-only arrays, locks.
- A random generator is replaced by one of the replica's own. Copies would all draw alike.
- A large attribute is taken for weights, and is shared. A policy that changes one is refused.
  So it is with an attribute, or a whole policy, whose copy fails only when it is tried.

A class with `__deepcopy__` decides all that for itself.
"""

import copy
import pickle
import random
import zlib
from types import FunctionType, ModuleType
from typing import Any, Generic, TypeVar

import numpy as np

from wcmdp.errors import NotApplicableError
from wcmdp.lp.problem import Problem
from wcmdp.model import Model

LARGEST_COPY = 2**20  # bytes of an attribute's arrays
OBJECT_WEIGHT = 16  # a byte of other objects counts as so many, since they are copied one by one
FIXED = (Model, Problem, type, FunctionType, ModuleType)
RANDOM = (np.random.Generator, np.random.RandomState, random.Random)

P = TypeVar("P")


class Copier(Generic[P]):
    """Makes a policy's copies, and watches the weights that they share.

    Attributes:
        size: about the bytes of one copy.
    """

    def __init__(self, policy: P) -> None:
        self._policy = policy
        self._shared: dict[int, object] = {}  # by id, as `deepcopy` takes them
        self._generators: dict[int, object] = {}
        self._watched: dict[str, tuple[object, int]] = {}  # by name, each with its checksum
        self.size = 0
        self._whole: dict[str, int] | None = None  # the attributes' checksums, if all is shared
        if hasattr(type(policy), "__deepcopy__"):
            return
        if isinstance(policy, FIXED):
            self._shared[id(policy)] = policy
            return
        attributes = _attributes(policy)
        if not _can_copy(policy, {id(value): value for value in attributes.values()}):
            self._shared[id(policy)] = policy
            self._whole = self._checksums()
            return
        for name, value in attributes.items():
            survey = _Survey(value, policy)
            if survey.size > LARGEST_COPY or not _can_copy(
                value, survey.fixed | survey.generators | {id(policy): policy}
            ):
                self._shared[id(value)] = value
                self._watched[name] = (value, survey.checksum)
            else:
                self._shared |= survey.fixed
                self._generators |= survey.generators
                self.size += survey.size

    def copy(self, rng: np.random.Generator) -> P:
        """A copy for the replica that has this generator, which is left as it is."""
        stand_ins = dict(self._shared)
        for jumps, (key, generator) in enumerate(self._generators.items(), start=1):
            stand_ins[key] = _like(generator, rng.bit_generator.jumped(jumps))  # type: ignore[attr-defined]
        return copy.deepcopy(self._policy, stand_ins)

    def check_weights(self) -> None:
        kind = type(self._policy).__name__
        for name, (value, checksum) in self._watched.items():
            if _Survey(value, self._policy).checksum != checksum:
                raise NotApplicableError(
                    f"{kind} changed self.{name}, which is too large or impossible to "
                    "copy for each replica, so all replicas share it; make it in the first call "
                    "of `decide`, or keep it in what `start(block)` returns"
                )
        if self._whole is not None and self._checksums() != self._whole:
            raise NotApplicableError(
                f"{kind} keeps a memory on self, but copy.deepcopy fails on it, so all replicas "
                "share that; give it `__deepcopy__`, or keep it in what `start(block)` returns"
            )

    def _checksums(self) -> dict[str, int]:
        attributes = _attributes(self._policy).items()
        return {name: _Survey(value, self._policy).checksum for name, value in attributes}


def _can_copy(part: object, shared: dict[int, object]) -> bool:
    """A part may come apart, and yet not be built again: one with its own `__getattr__`, say."""
    try:
        copy.deepcopy(part, shared)
    except Exception:
        return False
    return True


def _attributes(policy: object) -> dict[str, object]:
    state = object.__getstate__(policy)  # its dict, or that and its slots; either may be None
    parts = state if isinstance(state, tuple) else (state,)
    return {name: value for part in parts if part for name, value in part.items()}


def _reduced(part: object) -> tuple[Any, ...] | None:
    """What a copy would be built from; None if the part needs no copy, or can have none."""
    if isinstance(part, FIXED) or (isinstance(part, np.ndarray) and not part.flags.writeable):
        return None
    try:
        reduced = part.__reduce_ex__(pickle.HIGHEST_PROTOCOL)
    except Exception:  # whatever the reason, `deepcopy` would fail too
        return None
    return None if isinstance(reduced, str) else reduced


def _like(generator: object, bits: np.random.BitGenerator) -> object:
    """A generator of the same kind, which draws from these bits."""
    if isinstance(generator, np.random.Generator):
        return np.random.Generator(bits)
    if isinstance(generator, np.random.RandomState):
        return np.random.RandomState(bits)
    return random.Random(int(bits.random_raw()))


class _Survey:
    """What one attribute holds. Pickling is the way to visit all its parts; nothing is kept."""

    def __init__(self, value: object, policy: object) -> None:
        self.size = 0
        self.checksum = 0
        self.fixed: dict[int, object] = {}
        self.generators: dict[int, object] = {}
        self._policy = policy
        _Visitor(self).dump(value)

    def write(self, data: Any) -> None:
        self._add(memoryview(data), OBJECT_WEIGHT)

    def add_array(self, buffer: pickle.PickleBuffer) -> None:
        self._add(buffer.raw(), 1)

    def _add(self, data: memoryview, weight: int) -> None:
        self.size += weight * data.nbytes
        self.checksum = zlib.crc32(data, self.checksum)

    def reduce(self, part: Any) -> Any:
        """How to go on from a part, as `__reduce_ex__` says it. Some parts are only noted."""
        dead_end = (int, ())
        if part is self._policy:
            return dead_end
        if isinstance(part, RANDOM):
            self.generators[id(part)] = part
            return dead_end
        reduced = _reduced(part)
        if reduced is None:
            self.fixed[id(part)] = part
        return reduced or dead_end


class _Visitor(pickle.Pickler):
    def __init__(self, survey: _Survey) -> None:
        super().__init__(survey, pickle.HIGHEST_PROTOCOL, buffer_callback=survey.add_array)
        self._survey = survey

    def reducer_override(self, part: Any) -> Any:
        return NotImplemented if part is int else self._survey.reduce(part)
