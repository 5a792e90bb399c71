"""Browsers run a page's script and take a screenshot of what it drew."""

import os
from pathlib import Path

from application import Application, CheckError, stored

# The script draws noise. A blank page or an error page compresses to much less.
SMALLEST_SCREENSHOT_BYTES = 100_000


def read_screenshot(folder: Path) -> bytes:
    picture = (folder / "screenshot.png").read_bytes()
    if len(picture) < SMALLEST_SCREENSHOT_BYTES:
        raise CheckError("the screenshot does not show the page")
    return picture


FIREFOX = Application(
    packages=["firefox-esr", "fonts-dejavu-core"],
    command=[
        "sh",
        "-c",
        'exec firefox-esr --headless --no-remote --profile "$HOME" --window-size 640,480'
        ' --screenshot "$HOME/screenshot.png" "file://$HOME/page.html"',
    ],
    inputs=stored("page.html", "user.js"),
    result=read_screenshot,
    minimum_acquires=100_000,
    networked=True,
)

CHROMIUM = Application(
    packages=["chromium", "fonts-dejavu-core"],
    command=[
        "chromium",
        # Chromium refuses to start its sandbox as root.
        *(["--no-sandbox"] if os.geteuid() == 0 else []),
        "--headless",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-default-apps",
        "--disable-extensions",
        "--disable-gpu",
        "--disable-sync",
        "--no-first-run",
        "--no-pings",
        "--host-resolver-rules=MAP * ~NOTFOUND",
        "--user-data-dir=profile",
        "--window-size=640,480",
        "--screenshot=screenshot.png",
        "page.html",
    ],
    result=read_screenshot,
    inputs=stored("page.html"),
    minimum_acquires=10_000,
    desktop=True,
)
