"""One run of one application, in a folder of its own."""

import contextlib
import dataclasses
import os
import resource
import select
import shutil
import signal
import subprocess
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from application import Application, CheckError, Running

LOG_LINES_SHOWN = 20

# No service directories: the bus starts no daemon that could outlive the run.
BUS_CONFIGURATION = """<busconfig><type>session</type><listen>unix:path={}/bus</listen>
<policy context="default"><allow own="*"/><allow send_destination="*"/><allow receive_sender="*"/>
</policy></busconfig>"""


class Outcome(NamedTuple):
    result: bytes
    # All that the application wrote to stderr.
    log: str
    wall_seconds: float
    # Of the application and the children that it waited for.
    cpu_seconds: float


def run_once(
    application: Application,
    library: Path | None,
    *,
    statistics: bool = True,
    profile: Path | None = None,
    command: Path | None = None,
) -> Outcome:
    """Run it in a new folder, which starts as a copy of `profile` if there is one.

    With `command`, that `inherit` preloads its own library in place of `library`.
    """
    with tempfile.TemporaryDirectory(prefix="inherit-app-", ignore_cleanup_errors=True) as name:
        folder = Path(name)
        if profile:
            shutil.copytree(profile, folder, dirs_exist_ok=True)
        preload = {}
        if command:
            started_by_it = [str(command), "run", "--", *application.command]
            application = dataclasses.replace(application, command=started_by_it)
            preload = {"INHERIT_STATS": "1"}
        elif library:
            # LD_PRELOAD cannot name a path that has a space in it.
            link = folder / library.name
            link.symlink_to(library)
            preload = {"LD_PRELOAD": str(link)} | ({"INHERIT_STATS": "1"} if statistics else {})
        return run_in(folder, application, preload)


@contextlib.contextmanager
def reference_run(application: Application) -> Iterator[tuple[Outcome, Path]]:
    """Run it on glibc. Also gives a profile with the choices that it made by timing."""
    with tempfile.TemporaryDirectory(prefix="inherit-app-", ignore_cleanup_errors=True) as name:
        with tempfile.TemporaryDirectory(prefix="inherit-app-", ignore_cleanup_errors=True) as home:
            outcome = run_in(Path(home), application, {})
            for folder in application.tuning:
                shutil.copytree(Path(home, folder), Path(name, folder))
        yield outcome, Path(name)


def run_in(folder: Path, application: Application, preload: Mapping[str, str]) -> Outcome:
    log = folder / "log"
    log.touch()
    try:
        for name, content in application.inputs().items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(content)
        seconds = execute(folder, application, preload)
        return Outcome(application.result(folder), log.read_text(errors="replace"), *seconds)
    except (CheckError, OSError, subprocess.TimeoutExpired) as error:
        tail = log.read_text(errors="replace").splitlines()[-LOG_LINES_SHOWN:]
        summary = f"{'with' if preload else 'without'} the library: {error}"
        raise CheckError("\n    ".join([summary, *tail])) from error


def execute(
    folder: Path, application: Application, preload: Mapping[str, str]
) -> tuple[float, float]:
    """Return the wall and CPU seconds that the application took."""
    environment = {"PATH": os.environ["PATH"], "LC_ALL": "C.UTF-8", **application.environment}
    environment |= dict.fromkeys(["HOME", "TMPDIR", "XDG_RUNTIME_DIR"], str(folder))
    with contextlib.ExitStack() as stack:
        if application.desktop:
            environment |= stack.enter_context(desktop(folder, environment))
        stdout = stack.enter_context((folder / "stdout").open("wb")).fileno()
        wall, cpu = time.monotonic(), children_cpu_seconds()
        process = stack.enter_context(
            started(application.command, folder, {**environment, **preload}, stdout)
        )
        running = Running(process, folder, environment, wall + application.watchdog_seconds)
        work_seconds = application.drive(running)
        wait_for_exit(running)
        if process.returncode != 0:
            raise CheckError(f"exit status {process.returncode}")
        return work_seconds or time.monotonic() - wall, children_cpu_seconds() - cpu


def wait_for_exit(running: Running) -> None:
    """Unlike `Popen.wait` with a timeout, this does not poll, which would blur the timing."""
    if running.process.poll() is None:
        with os.fdopen(os.pidfd_open(running.process.pid)) as ended:
            if not select.select([ended], [], [], running.seconds_left())[0]:
                raise CheckError("timed out")
    running.process.wait()


def children_cpu_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


@contextlib.contextmanager
def started(
    command: Sequence[str], folder: Path, environment: Mapping[str, str], stdout: int
) -> Iterator[subprocess.Popen[bytes]]:
    """Start a command, and leave none of its process group behind."""
    with (
        (folder / "log").open("ab") as log,
        subprocess.Popen(
            command,
            cwd=folder,
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=stdout,
            stderr=log,
            start_new_session=True,
        ) as process,
    ):
        try:
            yield process
        finally:
            with contextlib.suppress(ProcessLookupError, subprocess.TimeoutExpired):
                # An X server removes its socket only if it is asked to go.
                process.terminate()
                process.wait(2)
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


@contextlib.contextmanager
def desktop(folder: Path, environment: Mapping[str, str]) -> Iterator[dict[str, str]]:
    """Start an X server and a session bus, and give the variables that lead to them."""
    with contextlib.ExitStack() as stack:

        def address_of(*command: str) -> str:
            server = stack.enter_context(started(command, folder, environment, subprocess.PIPE))
            if not server.stdout or not (address := server.stdout.readline().strip()):
                raise CheckError(f"{command[0]} did not start")
            return address.decode()

        (folder / "bus.conf").write_text(BUS_CONFIGURATION.format(folder))
        display = address_of(
            "Xvfb", "-displayfd", "1", "-nolisten", "tcp", "-nolisten", "unix", "-noreset"
        )
        bus = address_of("dbus-daemon", "--config-file=bus.conf", "--print-address")
        yield {
            "DISPLAY": f":{display}",
            "DBUS_SESSION_BUS_ADDRESS": bus,
            "DBUS_SYSTEM_BUS_ADDRESS": bus,
            "GSETTINGS_BACKEND": "keyfile",
            "GSK_RENDERER": "cairo",
            "GTK_A11Y": "none",
            "NO_AT_BRIDGE": "1",
        }
