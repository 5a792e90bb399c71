"""The runner fails each kind of bad run."""

import unittest
from dataclasses import replace

from application import Application, CheckError
from comparison import Statistics, compare
from paths import RELEASE

LIBRARY = RELEASE / "libinherit.so"


def shell(script: str) -> Application:
    return Application(
        packages=[],
        command=["sh", "-c", f"touch out; {script}", str(RELEASE / "c-examples/deadlock")],
        result=lambda folder: (folder / "out").read_bytes(),
        minimum_acquires=0,
    )


class Verdicts(unittest.TestCase):
    def assert_fails(self, application: Application, reason: str) -> None:
        with self.assertRaisesRegex(CheckError, reason):
            compare(application, LIBRARY)

    def test_equal_output_passes(self) -> None:
        self.assertIsInstance(compare(shell("echo same >out"), LIBRARY), Statistics)

    def test_different_output(self) -> None:
        self.assert_fails(shell('echo "$LD_PRELOAD" >out'), "output differs")

    def test_crash_under_the_library(self) -> None:
        self.assert_fails(shell('[ -z "$LD_PRELOAD" ]'), "with the library: exit status 1")

    def test_no_output(self) -> None:
        self.assert_fails(shell("rm out"), "No such file")

    def test_locks_that_pass_the_library_by(self) -> None:
        self.assert_fails(replace(shell("true"), minimum_acquires=10**6), "acquires went through")

    def test_loan(self) -> None:
        self.assert_fails(shell('[ -z "$LD_PRELOAD" ] || "$0"'), "made loans: 1")

    def test_any_other_message(self) -> None:
        self.assert_fails(shell("INHERIT_STATS=maybe /bin/true"), "message .* ignoring")

    def test_hang(self) -> None:
        self.assert_fails(replace(shell('"$0"'), watchdog_seconds=0.2), "timed out")
