"""PNG files of figures.

Pillow tries each of PNG's filters on every row. A chart is mostly white and packs as well with
none, in a quarter of the time.
"""

import struct
import zlib

import numpy as np
from numpy.typing import NDArray

SIGNATURE = b"\x89PNG\r\n\x1a\n"
BITS = 8  # of each colour
RGB = 2  # PNG's code for three colours and no transparency
COMPRESSION = 3  # zlib's level; the next takes twice as long and saves about a tenth
METRES_PER_INCH = 0.0254


def encode(pixels: NDArray[np.uint8], dpi: float) -> bytes:
    """Return the file of an opaque picture [row, column, RGBA]."""
    height, width, _ = pixels.shape
    rows = np.zeros((height, 1 + 3 * width), dtype=np.uint8)  # a row's leading 0 means no filter
    for colour in range(3):
        rows[:, 1 + colour :: 3] = pixels[:, :, colour]
    dots_per_metre = round(dpi / METRES_PER_INCH)
    return b"".join(
        [
            SIGNATURE,
            _chunk(b"IHDR", struct.pack(">IIBBxxx", width, height, BITS, RGB)),
            _chunk(b"pHYs", struct.pack(">II?", dots_per_metre, dots_per_metre, True)),
            _chunk(b"IDAT", zlib.compress(rows.data, COMPRESSION)),
            _chunk(b"IEND", b""),
        ]
    )


def _chunk(kind: bytes, content: bytes) -> bytes:
    checksum = zlib.crc32(kind + content)
    return struct.pack(">I", len(content)) + kind + content + struct.pack(">I", checksum)
