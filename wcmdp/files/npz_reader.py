"""NPZ as a mapping. Every array's header is checked before any array is unpacked.

NPZ has no nested mappings. So `targets` is stored as JSON, and each key of `from_log` as an array
named `from_log.KEY`.
"""

import math
import zipfile
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from wcmdp.errors import ModelError
from wcmdp.files import sizes
from wcmdp.files.json_reader import read_json
from wcmdp.files.keys import Fields
from wcmdp.model.input.fields import check_size

FROM_LOG_PREFIX = "from_log."
_NUMBER_KINDS = "biuf"  # NumPy's codes for booleans, signed and unsigned integers, and floats
_TEXT_KINDS = "US"  # and for text and bytes


def read_npz(path: Path) -> Fields:
    """Return a file's arrays by key."""
    sizes.check_array_bytes("the file", path.stat().st_size)
    with path.open("rb") as file:
        try:
            archive = zipfile.ZipFile(file)
            return _unpack(archive, _checked_members(archive))
        except (ModelError, MemoryError):
            raise
        except Exception as error:  # zipfile, its codecs and NumPy raise a dozen kinds on damage
            raise ModelError(f"is damaged, or is not an NPZ file: {error!s:.100}") from None


def _checked_members(archive: zipfile.ZipFile) -> dict[str, zipfile.ZipInfo]:
    """Return the archive's members by key, if their headers show that all can be unpacked."""
    members = {}
    total_bytes = 0
    for member in archive.infolist():
        key = member.filename.removesuffix(".npy")
        if key in members:
            raise ModelError(f"the key {key!r:.60} is repeated")
        members[key] = member
        with archive.open(member) as stream:
            shape, dtype = _read_header(stream)
        _check_header(key, shape, dtype)
        total_bytes += max(member.file_size, _unpacked_bytes(shape, dtype))
        sizes.check_array_bytes(f"unpacked, the arrays up to {key:.60}", total_bytes)
    return members


def _read_header(stream: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    """Return the shape and the type that an NPY file claims."""
    if npy.read_magic(stream) == (1, 0):
        shape, _, dtype = npy.read_array_header_1_0(stream)
    else:
        shape, _, dtype = npy.read_array_header_2_0(stream)
    return shape, dtype


def _check_header(key: str, shape: tuple[int, ...], dtype: np.dtype) -> None:
    if dtype.hasobject:
        raise ModelError(
            f"{key} holds pickled Python objects, which are never loaded; "
            "save an array of numbers or of text, and leave out a key that is None"
        )
    if dtype.kind not in _NUMBER_KINDS + _TEXT_KINDS:
        raise ModelError(f"{key} has the type {dtype}; expected real numbers or text")
    if key == "rewards" and len(shape) in (2, 3, 4):
        *types_and_epochs, n_states, n_actions = shape
        check_size(math.prod(types_and_epochs), n_states, n_actions)


def _unpacked_bytes(shape: tuple[int, ...], dtype: np.dtype) -> int:
    """Return the memory that an array takes as float64 numbers, or as Python strings."""
    if dtype.kind in _TEXT_KINDS:
        item_bytes = dtype.itemsize + sizes.BYTES_PER_STRING
    else:
        item_bytes = max(dtype.itemsize, sizes.BYTES_PER_NUMBER)
    # An axis of length 0 must not hide the others, which still cost memory as nested lists.
    return item_bytes * math.prod(max(length, 1) for length in shape)


def _unpack(archive: zipfile.ZipFile, members: dict[str, zipfile.ZipInfo]) -> Fields:
    fields: Fields = {}
    for key, member in members.items():
        with archive.open(member) as stream:
            value = _as_field(npy.read_array(stream, allow_pickle=False))
        if key.startswith(FROM_LOG_PREFIX):
            from_log = fields.setdefault("from_log", {})
            from_log[key.removeprefix(FROM_LOG_PREFIX)] = value
        else:
            fields[key] = value
    if isinstance(fields.get("targets"), str):
        fields["targets"] = read_json(fields["targets"])
    return fields


def _as_field(values: np.ndarray) -> object:
    """Keep an array of numbers, and turn text and single numbers into Python's types."""
    if values.dtype.kind == "S":
        values = np.char.decode(values, "utf-8")
    if values.ndim == 0 or values.dtype.kind == "U":
        return values.tolist()
    return values
