"""What the runner needs to know about a program."""

import subprocess
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

POLL_SECONDS = 0.05
# Lets `wait_for` be the one to time out, because it can say what did not happen.
TOOL_GRACE_SECONDS = 5


class CheckError(Exception):
    """An application did not pass."""


@dataclass(frozen=True)
class Running:
    """A started application, as its user or client sees it."""

    process: subprocess.Popen[bytes]
    folder: Path
    # The application's environment, without the library.
    environment: Mapping[str, str]
    # On the clock of `time.monotonic`.
    deadline: float

    def seconds_left(self) -> float:
        return max(self.deadline - time.monotonic(), POLL_SECONDS)

    def tool(self, *command: str, check: bool = True) -> str:
        """Run a command beside the application, and return what it printed."""
        done = subprocess.run(
            command,
            cwd=self.folder,
            env=self.environment,
            capture_output=True,
            text=True,
            timeout=self.seconds_left() + TOOL_GRACE_SECONDS,
            check=False,
        )
        if check and done.returncode != 0:
            raise CheckError(f"{command[0]} failed: {done.stderr.strip()}")
        return done.stdout

    def wait_for(self, what: str, happened: Callable[[], object]) -> None:
        while not happened():
            if self.process.poll() is not None:
                raise CheckError(f"exit status {self.process.returncode} before {what}")
            if time.monotonic() > self.deadline:
                raise CheckError(f"timed out waiting for {what}")
            time.sleep(POLL_SECONDS)


@dataclass(frozen=True)
class Application:
    """A program to compare. Each run gets a new folder as its working and home directory."""

    packages: Sequence[str]
    # Its standard output goes to the file `stdout` in the folder.
    command: Sequence[str]
    # Reads what must be equal in both runs. Raises CheckError if the work was not done.
    result: Callable[[Path], bytes]
    # Fewer than this means that its locks passed the library by.
    minimum_acquires: int
    # The files that the folder starts with.
    inputs: Callable[[], Mapping[str, bytes]] = dict
    # Plays the user or the client, and then tells the program to quit. It may return the
    # seconds that the work took, to leave start-up and shut-down out of the wall time.
    drive: Callable[[Running], float | None] = lambda _: None
    environment: Mapping[str, str] = field(default_factory=dict)
    # Folders in which the run on glibc leaves choices made by timing, for the later runs.
    tuning: Sequence[str] = ()
    # Gets an X server and a session bus of its own.
    desktop: bool = False
    # May use the network, so it must be given loopback only.
    networked: bool = False
    watchdog_seconds: float = 300


def output(name: str, containing: bytes = b"") -> Callable[[Path], bytes]:
    """A result that is a file, which must have this text in it and cannot be empty."""

    def read(folder: Path) -> bytes:
        content = (folder / name).read_bytes()
        if not content or containing not in content:
            raise CheckError(f"{name} lacks {containing!r}: it starts with {content[:200]!r}")
        return content

    return read


def stored(*names: str) -> Callable[[], dict[str, bytes]]:
    """Inputs that are kept as files."""
    folder = Path(__file__).parent / "applications/inputs"
    return lambda: {name: (folder / name).read_bytes() for name in names}
