"""Two threads cross two RLocks, one waits for a Lock, and one for the GIL, which main keeps."""

import ctypes
import os
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path

PR_SET_NAME = 15
# Calls through this keep the GIL.
libc = ctypes.PyDLL(None)
met = threading.Barrier(3)


def start(name: str, job: Callable[[], object]) -> threading.Thread:
    def run() -> None:
        libc.prctl(PR_SET_NAME, name.encode())
        job()

    thread = threading.Thread(target=run)
    thread.start()
    return thread


def cross(first: AbstractContextManager[bool], second: AbstractContextManager[bool]) -> None:
    with first:
        met.wait()
        with second:
            pass


def count() -> None:
    while True:
        pass


def is_in_untimed_wait(thread: threading.Thread) -> bool:
    call = Path(f"/proc/self/task/{thread.native_id}/syscall").read_text().split()
    return call[0] == "202" and call[4] == "0x0"


left, right, plain = threading.RLock(), threading.RLock(), threading.Lock()
plain.acquire()
waiters = [
    start("one", lambda: cross(left, right)),
    start("other", lambda: cross(right, left)),
    start("plain", plain.acquire),
]
met.wait()
while met.n_waiting or not all(is_in_untimed_wait(thread) for thread in waiters * 3):
    pass
start("gil", count)
os.write(1, b"ready\n")
libc.pause()
