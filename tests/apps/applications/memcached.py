"""Eight clients set, get and increment at once on a memcached with four workers."""

import functools
import socket
import time
from concurrent.futures import ThreadPoolExecutor

from application import Application, CheckError, Running, output

ADDRESS = ("127.0.0.1", 11211)
CLIENTS = 8
ROUNDS = 100
KEYS_PER_ROUND = 200


@functools.cache
def batch(client: int, parity: int) -> tuple[bytes, bytes]:
    """A round's requests and the reply to them. Values alternate, so a lost write shows."""
    keys = [b"key-%d-%d" % (client, number) for number in range(KEYS_PER_ROUND)]
    pairs = [(key, b"%032d" % (2 * number + parity)) for number, key in enumerate(keys)]
    writes = b"".join(b"set %s 0 0 32 noreply\r\n%s\r\nincr total 1 noreply\r\n" % p for p in pairs)
    reply = b"".join(b"VALUE %s 0 32\r\n%s\r\n" % pair for pair in pairs)
    return writes + b"get %s\r\n" % b" ".join(keys), reply + b"END\r\n"


def converse(running: Running, exchanges: list[tuple[bytes, bytes]]) -> bytes:
    """Send each request on one connection and check its reply. Return the last reply."""
    reply = b""
    with (
        socket.create_connection(ADDRESS, running.seconds_left()) as connection,
        connection.makefile("rb") as replies,
    ):
        for request, expected in exchanges:
            connection.sendall(request)
            if (reply := replies.read(len(expected))) != expected:
                raise CheckError(f"wrong reply: {reply[:200]!r}")
    return reply


def is_listening() -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(ADDRESS) == 0


def load(running: Running) -> float:
    scripts = [[batch(client, turn % 2) for turn in range(ROUNDS)] for client in range(CLIENTS)]
    running.wait_for("the server to listen", is_listening)
    converse(running, [(b"set total 0 0 1\r\n0\r\n", b"STORED\r\n")])
    start = time.monotonic()
    with ThreadPoolExecutor(CLIENTS) as pool:
        replies = list(pool.map(functools.partial(converse, running), scripts))
    seconds = time.monotonic() - start
    total = b"%d\r\n" % (CLIENTS * ROUNDS * KEYS_PER_ROUND)
    replies.append(converse(running, [(b"incr total 0\r\n", total)]))
    (running.folder / "replies").write_bytes(b"".join(replies))
    running.process.terminate()
    return seconds


MEMCACHED = Application(
    packages=["memcached"],
    command=["memcached", "-u", "nobody", "-t", "4", "-l", ADDRESS[0], "-p", str(ADDRESS[1])],
    drive=load,
    result=output("replies"),
    minimum_acquires=CLIENTS * ROUNDS * KEYS_PER_ROUND,
    networked=True,
)
