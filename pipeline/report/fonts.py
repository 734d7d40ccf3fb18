"""The figures' font, and a small cut of it for the letters that most figures need.

Matplotlib reads a font's tables anew for each label and each PDF. With the whole font's 6,000
glyphs, that is a third of the time of drawing.
"""

import hashlib
import io
import string
import uuid
from functools import cache
from pathlib import Path

import matplotlib
from fontTools import subset
from fontTools.ttLib import TTFont
from matplotlib import font_manager

FONT = "DejaVu Sans"  # it comes with matplotlib, so figures are the same on every machine
SMALL_FONT = "wcmdp Sans"
COMMON_LETTERS = string.printable + "−–·×√≤≥±…⁻⁰¹²³⁴⁵⁶⁷⁸⁹αβγ"
# These shape other scripts and mathematics, or date the file. The table `kern` spaces the letters.
UNUSED_TABLES = ["FFTM", "GDEF", "GPOS", "GSUB", "MATH"]
# By their numbers in the font: its family, its style, its full name and its PostScript name.
NAMES = {1: SMALL_FONT, 2: "Regular", 4: SMALL_FONT, 6: "wcmdpSans"}


def is_drawable(char: str) -> bool:
    return char.isprintable() and ord(char) in _code_points()


@cache
def families() -> list[str]:
    """Return the fonts in which matplotlib is to look for a letter, in their order."""
    try:
        font_manager.fontManager.addfont(_stored(_small_font()))
    except OSError:  # as on a full disk; the whole font looks the same
        return [FONT]
    return [SMALL_FONT, FONT]


def _small_font() -> bytes:
    options = subset.Options(legacy_kern=True, notdef_outline=True, drop_tables=UNUSED_TABLES)
    subsetter = subset.Subsetter(options)
    subsetter.populate(text=COMMON_LETTERS)
    file = io.BytesIO()
    with TTFont(_whole_font(), recalcTimestamp=False) as font:
        subsetter.subset(font)
        for record in font["name"].names:
            record.string = NAMES.get(record.nameID, record.string)
        font.save(file)
    return file.getvalue()


def _stored(font: bytes) -> Path:
    """Return a file with this font, in matplotlib's cache. Other processes may be reading it."""
    name = f"wcmdp-{hashlib.sha256(font).hexdigest()[:16]}.ttf"
    path = Path(matplotlib.get_cachedir(), name)
    if not path.exists() or path.read_bytes() != font:
        partial = path.with_suffix(f".{uuid.uuid4().hex}")
        partial.write_bytes(font)
        partial.replace(path)
    return path


def _whole_font() -> Path:
    return Path(matplotlib.get_data_path(), "fonts", "ttf", "DejaVuSans.ttf")


@cache
def _code_points() -> frozenset[int]:
    return frozenset(font_manager.get_font(_whole_font()).get_charmap())
