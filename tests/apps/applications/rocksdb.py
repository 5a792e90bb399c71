"""Four threads of RocksDB's db_bench write and read one database, through several flushes."""

import hashlib
import subprocess
from pathlib import Path

from application import Application, CheckError, output

KEYS = 25_000


def read_database(folder: Path) -> bytes:
    output("stdout", b"(%d of %d found)" % (KEYS, KEYS))(folder)
    command = ["ldb", f"--db={folder}/db", "--hex", "scan"]
    pairs = subprocess.run(command, capture_output=True, timeout=300, check=False).stdout
    if (count := len(pairs.splitlines())) != KEYS:
        raise CheckError(f"the database has {count} keys, not {KEYS}")
    return hashlib.sha256(pairs).digest()


ROCKSDB = Application(
    packages=["rocksdb-tools"],
    command=[
        "db_bench",
        # Every thread writes the same pairs, so the content does not depend on their order.
        "--benchmarks=fillseq,readrandom",
        "--threads=4",
        f"--num={KEYS}",
        "--seed=1",
        "--write_buffer_size=1000000",
        "--db=db",
    ],
    result=read_database,
    minimum_acquires=KEYS,
)
