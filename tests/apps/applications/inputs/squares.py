"""Threads contend for the interpreter lock and for SQLite's mutexes."""

import sqlite3
from concurrent.futures import ThreadPoolExecutor

database = sqlite3.connect(":memory:", check_same_thread=False, cached_statements=0)


def square(number: int) -> int:
    return int(database.execute("SELECT ?1 * ?1", (number,)).fetchone()[0])


with ThreadPoolExecutor(4) as pool:
    print(sum(pool.map(square, range(20_000))))
