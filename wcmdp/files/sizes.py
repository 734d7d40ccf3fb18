"""The limits on the size of a model file, each named once."""

from wcmdp.errors import ModelError

MAX_TEXT_BYTES = 256 * 2**20  # of a YAML or JSON file
MAX_VALUES = 20_000_000  # numbers and labels in a YAML or JSON file, with its aliases expanded
MAX_DEPTH = 16  # of lists and mappings inside each other; a model needs 5
MAX_ARRAY_BYTES = 4 * 2**30  # of an NPZ file, and of its arrays once unpacked

# How a file's content is counted against those limits.
BYTES_PER_NUMBER = 8  # it becomes a float64, however narrow the stored type
BYTES_PER_STRING = 64  # about what a Python string takes beside its characters
CHARACTERS_PER_VALUE = 64  # long text counts for more, or aliases of it would expand without limit


def check_text_bytes(size: int) -> None:
    if size > MAX_TEXT_BYTES:
        raise ModelError(
            f"is {size:,} bytes; YAML and JSON may have at most {MAX_TEXT_BYTES:,}, so use .npz"
        )


def check_values(count: int) -> None:
    if count > MAX_VALUES:
        raise ModelError(
            f"holds more than {MAX_VALUES:,} values, counting each use of an alias; "
            "that is the limit for YAML and JSON, so use .npz"
        )


def check_depth(depth: int) -> None:
    if depth > MAX_DEPTH:
        raise ModelError(f"is nested more than {MAX_DEPTH} levels deep")


def check_array_bytes(what: str, size: int) -> None:
    if size > MAX_ARRAY_BYTES:
        raise ModelError(f"{what} would take {size:,} bytes; the limit is {MAX_ARRAY_BYTES:,}")
