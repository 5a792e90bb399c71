"""What the commands do before their first run: options, packages and the network."""

import argparse
import os
import signal
import subprocess
import sys
from collections.abc import Collection
from pathlib import Path

from application import Application
from paths import RELEASE, ROOT

DESKTOP_PACKAGES = ["dbus-daemon", "fonts-dejavu-core", "xdotool", "xvfb"]
ISOLATED = "APPS_LOOPBACK_ONLY"


def positive(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError("must be 1 or more")
    return int(text)


def library_file(text: str) -> Path:
    if not Path(text).is_file():
        raise argparse.ArgumentTypeError(
            f"{text} is missing: run `cargo build --release --workspace`"
        )
    return Path(text).resolve()


def new_parser(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument(
        "--library",
        type=library_file,
        default=str(RELEASE / "libinherit.so"),
        help="the library to preload (default: the release build)",
    )
    return parser


def set_up(applications: Collection[Application]) -> None:
    """Install what they need. If any may use the network, start this command again without one."""
    # Exiting by an exception stops the application that is running.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    if ISOLATED in os.environ:
        return
    packages = [package for application in applications for package in application.packages]
    desktop = any(application.desktop for application in applications)
    isolate = desktop or any(application.networked for application in applications)
    packages += (DESKTOP_PACKAGES if desktop else []) + (["iproute2"] if isolate else [])
    if subprocess.run([ROOT / "tests/install-packages", *packages], check=False).returncode != 0:
        sys.exit(1)
    if isolate:
        restart_with_loopback_only()


def restart_with_loopback_only() -> None:
    unshare, as_user = ["unshare", "--net"], []
    if os.geteuid() != 0:
        # Root only for as long as it takes to bring loopback up.
        unshare.append("--map-root-user")
        as_user = ["unshare", f"--map-user={os.geteuid()}", f"--map-group={os.getegid()}"]
    loopback = ["sh", "-c", 'ip link set lo up && exec "$@"', "sh"]
    command = [*unshare, *loopback, *as_user, sys.executable, *sys.argv]
    os.execvpe(command[0], command, {**os.environ, ISOLATED: "1"})
