"""What the library costs an application, from interleaved pairs of runs."""

import statistics
from pathlib import Path
from typing import NamedTuple

from application import Application
from comparison import check_unchanged, compare
from execution import Outcome, run_once


class Cost(NamedTuple):
    """Each is glibc's median seconds, then the pairs' median, lowest and highest ratios."""

    wall: str
    cpu: str


def measure(application: Application, library: Path, pairs: int) -> Cost:
    # Warms the caches, and proves that the library is in use: timed runs keep no statistics.
    compare(application, library)
    walls, cpus = [], []
    for pair in range(pairs):
        runs: dict[Path | None, Outcome] = {}
        for preload in (library, None) if pair % 2 else (None, library):
            runs[preload] = run_once(application, preload, statistics=False)
        plain, preloaded = runs[None], runs[library]
        check_unchanged(plain, preloaded)
        walls.append((plain.wall_seconds, preloaded.wall_seconds))
        cpus.append((plain.cpu_seconds, preloaded.cpu_seconds))
    return Cost(summary(walls), summary(cpus))


def summary(pairs: list[tuple[float, float]]) -> str:
    seconds = statistics.median(plain for plain, _ in pairs)
    ratios = [preloaded / plain for plain, preloaded in pairs]
    median = statistics.median(ratios)
    return f"{seconds:.2f} s x {median:.3f} ({min(ratios):.3f} to {max(ratios):.3f})"
