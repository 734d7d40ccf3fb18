"""Arrow's rarer types, as those that the rest of the reader knows."""

import json
import uuid
from typing import Any

import numpy as np
import pyarrow as pa

_NAME, _ABOUT = b"ARROW:extension:name", b"ARROW:extension:metadata"
_FIRST_MONDAY = -10  # of the week that pandas numbers 0, in days from 1970
_LAST_DAYS = ("SUN", "MON", "TUE", "WED", "THU", "FRI", "SAT")
_PERIODS = {"Y": "Y", "A": "Y", "M": "M", "D": "D", "H": "h", "h": "h", "min": "m", "s": "s"}


def plain(cells: Any, field: Any) -> Any:
    """A column whose rows can be picked, with the same values."""
    name, about = ((field.metadata or {}).get(key, b"") for key in (_NAME, _ABOUT))
    if isinstance(cells.type, pa.BaseExtensionType):
        name, freq = cells.type.extension_name.encode(), getattr(cells.type, "freq", None)
        about, cells = json.dumps({"freq": freq}).encode(), cells.storage
    if name == b"arrow.uuid":
        return pa.array([v and str(uuid.UUID(bytes=v)) for v in cells.to_pylist()], pa.string())
    if name == b"pandas.period":
        return _periods(cells, json.loads(about)["freq"])
    if cells.type in (pa.string_view(), pa.binary_view()):
        is_text = cells.type == pa.string_view()
        return pa.array(cells.to_pylist(), pa.string() if is_text else pa.binary())
    if pa.types.is_nested(cells.type) and "_view" in str(cells.type):
        return pa.array([v and str(v) for v in cells.to_pylist()], pa.string())
    return cells


def as_shown(cells: Any) -> Any:
    """With values that Python holds as they were typed: 72.3, and times to the microsecond."""
    kind = cells.type
    if pa.types.is_dictionary(kind):
        return pa.DictionaryArray.from_arrays(cells.indices, as_shown(cells.dictionary))
    if kind in (pa.float16(), pa.float32()):
        digits = cells.to_numpy(zero_copy_only=False).astype(str)
        return pa.array(digits.astype(np.float64), from_pandas=True)
    if getattr(kind, "unit", None) != "ns":
        return cells
    if pa.types.is_timestamp(kind):
        return cells.cast(pa.timestamp("us", kind.tz), safe=False)
    return cells.cast(pa.time64("us") if pa.types.is_time(kind) else pa.duration("us"), safe=False)


def _periods(ordinals: Any, freq: str) -> Any:
    """Each period's first day, or its own spelling."""
    numbers, unit = ordinals.fill_null(0).to_numpy(), freq.partition("-")[0]
    if unit == "W":
        numbers, unit = 7 * numbers + _FIRST_MONDAY + _LAST_DAYS.index(freq[2:] or "SUN"), "D"
    elif unit == "Q":
        numbers, unit = 3 * numbers, "M"
    if unit not in _PERIODS:
        return ordinals
    texts = numbers.astype(f"datetime64[{_PERIODS[unit]}]").astype(str)
    return pa.array(texts, mask=ordinals.is_null().to_numpy(zero_copy_only=False))
