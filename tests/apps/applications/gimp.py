"""GIMP sharpens a generated picture in batch mode."""

import functools
import struct
import zlib
from pathlib import Path

from application import Application, CheckError

SIDE = 1058
ROW_BYTES = 3 * SIDE

# The result is saved as PPM, which is bare pixels: a PNG would carry the time of day.
SCRIPT = """
(let* ((image (car (gimp-file-load RUN-NONINTERACTIVE "in.png" "in.png")))
       (layer (vector-ref (cadr (gimp-image-get-layers image)) 0)))
  (plug-in-unsharp-mask RUN-NONINTERACTIVE image layer 5.0 0.5 0)
  (file-ppm-save RUN-NONINTERACTIVE image layer "out.ppm" "out.ppm" 1))
"""


@functools.cache
def rows() -> list[bytes]:
    """RGB rows with many edges, so that sharpening changes them."""
    return [
        bytes(value & 0xFF for x in range(SIDE) for value in (x ^ y, x * y >> 6, 3 * x + y))
        for y in range(SIDE)
    ]


def png_chunk(kind: bytes, data: bytes) -> bytes:
    return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))


@functools.cache
def png() -> bytes:
    bits, truecolour, unfiltered = 8, 2, b"\0"
    return (
        b"\x89PNG\r\n\x1a\n"
        + png_chunk(b"IHDR", struct.pack(">IIBBxxx", SIDE, SIDE, bits, truecolour))
        + png_chunk(b"IDAT", zlib.compress(b"".join(unfiltered + row for row in rows())))
        + png_chunk(b"IEND", b"")
    )


def read_pixels(folder: Path) -> bytes:
    picture = (folder / "out.ppm").read_bytes()
    header, pixels = picture[: -SIDE * ROW_BYTES], picture[-SIDE * ROW_BYTES :]
    if not (header.startswith(b"P6") and header.endswith(b"%d %d\n255\n" % (SIDE, SIDE))):
        raise CheckError(f"the result is not a {SIDE}x{SIDE} RGB picture")
    if pixels == b"".join(rows()):
        raise CheckError("the unsharp mask changed no pixel")
    return pixels


GIMP = Application(
    packages=["gimp"],
    command=["gimp", "-i", "-d", "-f", "-b", SCRIPT, "-b", "(gimp-quit 0)"],
    inputs=lambda: {"in.png": png()},
    # Otherwise babl picks its colour conversions by timing them, and they round differently.
    environment={"BABL_TOLERANCE": "0"},
    # Even so, 16 pixels differ in about one first start of twenty, on plain glibc too.
    tuning=[".cache/babl"],
    result=read_pixels,
    minimum_acquires=1000,
)
