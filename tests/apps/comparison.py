"""Running one application without and with the library, and judging the two runs."""

import contextlib
import os
import re
import signal
import subprocess
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

LOG_LINES_SHOWN = 20


class CheckError(Exception):
    """An application did not pass."""


@dataclass(frozen=True)
class Application:
    """A program to compare. Each run gets an empty folder as its working and home directory."""

    packages: Sequence[str]
    command: Sequence[str]
    # Writes the input into the folder.
    prepare: Callable[[Path], None]
    # Reads what must be equal in both runs. Raises CheckError if the work was not done.
    result: Callable[[Path], bytes]
    # Fewer than this means that its locks passed the library by.
    minimum_acquires: int
    watchdog_seconds: float = 300


class Statistics(NamedTuple):
    """The INHERIT_STATS lines of all of a run's processes, added up."""

    acquires: int
    sleeps: int
    condition_waits: int
    loans: int


def compare(application: Application, library: Path) -> Statistics:
    """Raise CheckError unless the library took the locks, lent none, and changed nothing."""
    expected, _ = run_once(application, None)
    actual, log = run_once(application, library)
    statistics = read_statistics(log)
    if actual != expected:
        raise CheckError("the output differs under the library")
    if statistics.acquires < application.minimum_acquires:
        raise CheckError(
            f"{statistics.acquires} acquires went through the library, "
            f"not {application.minimum_acquires} or more"
        )
    if statistics.loans != 0:
        raise CheckError(f"the library made loans: {statistics.loans}")
    return statistics


def read_statistics(log: str) -> Statistics:
    lines = re.findall(r"inherit: stats (.*)", log)
    processes = [dict(re.findall(r"(\w+)=(\d+)", line)) for line in lines]
    return Statistics(*(sum(int(each[key]) for each in processes) for key in Statistics._fields))


def run_once(application: Application, library: Path | None) -> tuple[bytes, str]:
    """Return the application's result, and all that it printed."""
    with tempfile.TemporaryDirectory(prefix="inherit-app-") as name:
        folder = Path(name)
        environment = {"PATH": os.environ["PATH"], "HOME": name, "LC_ALL": "C.UTF-8"}
        if library:
            # LD_PRELOAD cannot name a path that has a space in it.
            link = folder / library.name
            link.symlink_to(library)
            environment |= {"LD_PRELOAD": str(link), "INHERIT_STATS": "1"}
        log = folder / "log"
        log.touch()
        try:
            application.prepare(folder)
            execute(application, environment, log)
            return application.result(folder), log.read_text(errors="replace")
        except (CheckError, OSError, subprocess.TimeoutExpired) as error:
            tail = log.read_text(errors="replace").splitlines()[-LOG_LINES_SHOWN:]
            summary = f"{'with' if library else 'without'} the library: {error}"
            raise CheckError("\n    ".join([summary, *tail])) from error


def execute(application: Application, environment: dict[str, str], log: Path) -> None:
    """Run the command in the log's folder, and leave none of its process group behind."""
    with (
        log.open("ab") as output,
        subprocess.Popen(
            application.command,
            cwd=log.parent,
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            start_new_session=True,
        ) as process,
    ):
        try:
            status = process.wait(application.watchdog_seconds)
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
    if status != 0:
        raise CheckError(f"exit status {status}")
