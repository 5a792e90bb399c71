"""Programs that turn one file into another."""

import functools
import lzma
from pathlib import Path

from application import Application, CheckError, output, stored

ROWS = 2000
FRAMES = 200


def spreadsheet() -> dict[str, bytes]:
    rows = [f"{row},=A{row}^2,=SUM(B$1:B{row})\n" for row in range(1, ROWS + 1)]
    return {"squares.csv": "".join(rows).encode()}


LIBREOFFICE = Application(
    packages=["libreoffice-calc"],
    command=["soffice", "--headless", "--convert-to", "csv", "--outdir", "out", "squares.csv"],
    inputs=spreadsheet,
    result=output("out/squares.csv", b",%d\n" % sum(row**2 for row in range(ROWS + 1))),
    minimum_acquires=100_000,
    networked=True,
)

INKSCAPE = Application(
    packages=["inkscape"],
    command=["inkscape", "--export-filename=drawing.png", "drawing.svg"],
    inputs=stored("drawing.svg"),
    result=output("drawing.png", b"IEND"),
    minimum_acquires=1000,
    desktop=True,
)

FFMPEG = Application(
    packages=["ffmpeg"],
    command=[
        *("ffmpeg", "-nostdin", "-loglevel", "error", "-filter_threads", "4"),
        *("-f", "lavfi", "-i", "testsrc2=size=640x360", "-frames:v", str(FRAMES), "-vf", "hflip"),
        *("-c:v", "libx264", "-preset", "veryfast", "-threads", "4", "out.h264"),
    ],
    result=output("out.h264", b"threads=4"),
    minimum_acquires=1000,
)


@functools.cache
def numbers() -> bytes:
    return b"".join(b"%d\n" % (number * number) for number in range(600_000))


def read_archive(folder: Path) -> bytes:
    archive = (folder / "numbers.xz").read_bytes()
    try:
        if lzma.decompress(archive) != numbers():
            raise CheckError("the archive does not hold the input")
    except lzma.LZMAError as error:
        raise CheckError(f"the archive is damaged: {error}") from error
    return archive


XZ = Application(
    packages=["xz-utils"],
    command=["xz", "-T4", "-3", "--block-size=256KiB", "numbers"],
    inputs=lambda: {"numbers": numbers()},
    result=read_archive,
    minimum_acquires=500,
)
