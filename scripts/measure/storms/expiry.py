"""No key goes early or outlives its deadline, and keys that nobody reads are reclaimed.

The server is on this machine, so both read one clock. A reply counts against it only if the whole
round trip lay on the wrong side of the deadline.
"""

import time

from measure.program import Failure
from measure.resp import describe, request
from measure.storms.load import Load

_WATCHED_KEYS = 200
_LEAD_MS, _SPREAD_MS = 300, 500
_POLL_SECONDS = 0.01


def storm(load: Load, keys: int, seconds: float, tolerance_ms: int) -> str:
    watched = min(keys, _WATCHED_KEYS)
    with load.phase("reading around deadlines"):
        reads = _watch_deadlines(load, watched, tolerance_ms)
    others = load.control.key_count()
    start = time.monotonic()
    with load.phase("writing"):
        numbers = load.write(range(keys), until=start + seconds)
    # Setting the deadlines is about as much work as the writes were, and must end before them.
    deadline = _now_ms() + int(2000 * (time.monotonic() - start)) + 1000
    with load.phase("setting one deadline"):
        complaint = "a key was gone before it had a deadline"
        load.apply(numbers, "PEXPIREAT", deadline, reply=b":1\r\n", complaint=complaint)
    _await_deadline(load, others + len(numbers), deadline - tolerance_ms)
    with load.phase("expiring, unread"):
        _await_reclaiming(load, others, seconds)
    load.check_absent(numbers, "a key outlived its deadline")
    return f"{reads:,} reads kept to {watched} deadlines; {len(numbers):,} keys went unread"


def _watch_deadlines(load: Load, count: int, tolerance_ms: int) -> int:
    load.write(range(count))
    first = _now_ms() + _LEAD_MS
    deadlines = {load.key(number): first + _SPREAD_MS * number // count for number in range(count)}
    connection, reads = load.control, 0
    connection.send(b"".join(request("PEXPIREAT", *pair) for pair in deadlines.items()))
    if mismatch := connection.compare([b":1\r\n"] * count):
        raise Failure(f"PEXPIREAT of a key that was just written got {describe(mismatch.reply)}")
    while deadlines:
        pipeline = b"".join(request("EXISTS", key) for key in deadlines)
        sent = _now_ms()
        connection.send(pipeline)
        replies = [connection.read() for _ in deadlines]
        answered, reads = _now_ms(), reads + len(replies)
        for (key, deadline), reply in zip(list(deadlines.items()), replies, strict=True):
            if reply not in (0, 1):
                raise Failure(f"EXISTS got {describe(reply)}")
            if reply == 1 and sent > deadline + tolerance_ms:
                raise Failure(f"{key.decode()} outlived its deadline by {sent - deadline} ms")
            if reply == 0 and answered < deadline - tolerance_ms:
                raise Failure(f"{key.decode()} went {deadline - answered} ms early")
            if reply == 0:
                del deadlines[key]
    return reads


def _await_deadline(load: Load, expected: int, deadline: int) -> None:
    if _now_ms() >= deadline:
        raise Failure("the deadline passed while it was being set: the machine is too busy to tell")
    while True:
        missing = expected - load.control.key_count()
        if (left := deadline - _now_ms()) <= 0:
            return
        if missing > 0:
            raise Failure(f"{missing:,} keys went {left} ms early")
        time.sleep(min(_POLL_SECONDS, left / 1000))


def _await_reclaiming(load: Load, others: int, seconds: float) -> None:
    until = time.monotonic() + seconds
    while (left := load.control.key_count() - others) > 0:
        if time.monotonic() > until:
            raise Failure(f"{left:,} expired keys were not reclaimed in {seconds:g} seconds")
        time.sleep(_POLL_SECONDS)


def _now_ms() -> int:
    return time.time_ns() // 1_000_000
