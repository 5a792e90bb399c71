"""GNOME programs, worked through the keyboard."""

import re
from collections.abc import Callable, Mapping
from pathlib import Path

from application import Application, CheckError, Running, output

TEXT = "The lender sleeps while the borrower runs"
PRODUCT = str(123456 * 789)
# Without this the calculator fetches exchange rates.
OFFLINE = {".config/glib-2.0/settings/keyfile": b"[org/gnome/calculator]\nrefresh-interval=0\n"}


def focus(running: Running, title: str) -> None:
    """With no window manager, nothing else gives a window the keyboard."""
    search = ("xdotool", "search", "--onlyvisible", "--name", title)
    running.wait_for(f"the window {title!r}", lambda: running.tool(*search, check=False))
    running.tool(*search, "windowfocus", "--sync")


def press(running: Running, *keys: str) -> None:
    running.tool("xdotool", "key", *keys)


def write(running: Running, text: str) -> None:
    running.tool("xdotool", "type", text)


def calculate(running: Running) -> None:
    def copied() -> bool:
        press(running, "ctrl+c")
        text = running.tool("xclip", "-out", "-selection", "clipboard", check=False)
        (running.folder / "clipboard").write_text(text)
        return PRODUCT in text

    focus(running, "^Calculator$")
    write(running, "123456*789")
    press(running, "Return")
    running.wait_for("the product", copied)
    press(running, "ctrl+q")


def edit(running: Running) -> None:
    focus(running, "^note.txt")
    write(running, TEXT)
    focus(running, r"^\*note.txt")
    press(running, "ctrl+s")
    # The title loses its star when the file is saved.
    focus(running, "^note.txt")
    press(running, "ctrl+q")


def make_folder(running: Running) -> None:
    def confirmed() -> bool:
        # The dialog ignores the key until it has checked the name.
        press(running, "Return")
        return len(list((running.folder / "files").iterdir())) > 1

    focus(running, "^files$")
    press(running, "ctrl+shift+n")
    focus(running, "^New Folder$")
    write(running, "borrowed")
    running.wait_for("the new folder", confirmed)
    focus(running, "^files$")
    press(running, "ctrl+q")


def take_note(running: Running) -> None:
    focus(running, "^Gnote$")
    write(running, TEXT)
    press(running, "ctrl+q")


def read_note(folder: Path) -> bytes:
    for note in folder.glob(".local/share/gnote/*.note"):
        found = re.search(rb"<note-content.*</note-content>", note.read_bytes(), re.DOTALL)
        if found and TEXT.encode() in found[0]:
            return found[0]
    raise CheckError("no note has the typed text")


def list_files(folder: Path) -> bytes:
    return " ".join(sorted(path.name for path in (folder / "files").iterdir())).encode()


def program(
    command: list[str],
    drive: Callable[[Running], None],
    result: Callable[[Path], bytes],
    inputs: Callable[[], Mapping[str, bytes]] = dict,
) -> Application:
    return Application(
        packages=[command[0], "adwaita-icon-theme", "xclip"],
        command=command,
        inputs=inputs,
        drive=drive,
        result=result,
        minimum_acquires=1000,
        desktop=True,
        watchdog_seconds=90,
    )


CALCULATOR = program(["gnome-calculator"], calculate, output("clipboard"), OFFLINE.copy)
GEDIT = program(
    ["gedit", "note.txt"], edit, output("note.txt", TEXT.encode()), lambda: {"note.txt": b""}
)
NAUTILUS = program(["nautilus", "files"], make_folder, list_files, lambda: {"files/owned": b""})
GNOTE = program(["gnote", "--new-note=Loans"], take_note, read_note)
