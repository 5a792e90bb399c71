"""Judging a run under the library against a run without it."""

import re
from pathlib import Path
from typing import NamedTuple

from application import Application, CheckError
from execution import Outcome, run_once


class Statistics(NamedTuple):
    """The INHERIT_STATS lines of all of a run's processes, added up."""

    acquires: int
    sleeps: int
    condition_waits: int
    loans: int


def compare(application: Application, library: Path) -> Statistics:
    return judge(application, run_once(application, None), run_once(application, library))


def judge(application: Application, expected: Outcome, actual: Outcome) -> Statistics:
    """Raise CheckError unless the library took the locks, lent none, and changed nothing."""
    statistics = read_statistics(actual.log)
    if statistics.loans != 0:
        raise CheckError(f"the library made loans: {statistics.loans}")
    check_unchanged(expected, actual)
    if statistics.acquires < application.minimum_acquires:
        raise CheckError(
            f"{statistics.acquires} acquires went through the library, "
            f"not {application.minimum_acquires} or more"
        )
    return statistics


def check_unchanged(expected: Outcome, actual: Outcome) -> None:
    # This also catches a loan in a process that ends without printing its statistics.
    if message := re.search(r"inherit: (?!stats ).*|.*LD_PRELOAD cannot be preloaded", actual.log):
        raise CheckError(f"a message from or about the library: {message[0]}")
    if actual.result != expected.result:
        raise CheckError("the output differs under the library")


def read_statistics(log: str) -> Statistics:
    lines = re.findall(r"inherit: stats (.*)", log)
    processes = [dict(re.findall(r"(\w+)=(\d+)", line)) for line in lines]
    return Statistics(*(sum(int(each[key]) for each in processes) for key in Statistics._fields))
