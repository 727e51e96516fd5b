"""No new key is refused, and the server keeps to its limits without evicting too much."""

import math
import time
from typing import NamedTuple

from measure.program import Failure
from measure.storms.load import PIPELINE_COMMANDS, Load

# Shards learn of each other's memory a little late, and a write is let in before it is counted.
_MEMORY_SLACK = 0.05
_LOOKS_PER_SECOND = 100


class Limits(NamedTuple):
    """0 is no limit."""

    keys: int
    memory: int
    ratio: float

    def settings(self) -> dict[str, str]:
        settings = {"maxmemory": str(self.memory), "maxmemory-policy": "allkeys-lru"}
        if self.keys:
            settings |= {"keys-limit": str(self.keys)}
        return settings | ({"eviction-ratio": str(self.ratio)} if self.ratio else {})


class Look(NamedTuple):
    keys: int
    memory: int


def storm(load: Load, keys: int, seconds: float, limits: Limits, rate: float | None) -> str:
    if load.control.info("keyspace"):
        raise Failure("the server holds other keys, which this storm would evict: use an empty one")
    evicted_before = load.control.figure("stats", "evicted_keys")
    step = PIPELINE_COMMANDS * len(load.connections)
    if rate is not None:
        step = min(step, math.ceil(rate / _LOOKS_PER_SECOND))
    written, peak, fewest = 0, Look(0, 0), keys
    with load.phase("writing past the limit"):
        start = time.monotonic()
        while written < keys:
            due = max(start + (written / rate if rate else 0), time.monotonic())
            if due > start + seconds:
                break
            time.sleep(max(due - time.monotonic(), 0))
            written += len(load.write(range(written, min(written + step, keys))))
            look = _look(load, limits, written)
            peak = Look(max(peak.keys, look.keys), max(peak.memory, look.memory))
            fewest = min(fewest, look.keys) if look.keys < written else fewest
    evicted = _count_evicted(load, written, evicted_before)
    if limits.keys and not limits.memory:
        _check_trough(fewest, limits, is_every_write_seen=step == 1)
    return (
        f"{written:,} writes, none refused, {evicted:,} evicted; between {fewest:,} and "
        f"{peak.keys:,} keys once full, in at most {peak.memory:,} bytes"
    )


def _look(load: Load, limits: Limits, written: int) -> Look:
    look = Look(load.control.key_count(), load.control.figure("memory", "used_memory"))
    when = f"after {written:,} writes"
    if limits.keys and look.keys > limits.keys:
        raise Failure(f"{look.keys:,} keys {when} are over the limit of {limits.keys:,}")
    if limits.memory and look.memory > limits.memory * (1 + _MEMORY_SLACK):
        raise Failure(f"{look.memory:,} bytes {when} are over the limit of {limits.memory:,}")
    return look


def _count_evicted(load: Load, written: int, before: int) -> int:
    """Eviction may still be going on, so the keys are counted on both sides of the figure."""
    most = load.control.key_count()
    evicted = load.control.figure("stats", "evicted_keys") - before
    if not load.control.key_count() <= written - evicted <= most:
        raise Failure(f"{written:,} keys were written, but {most:,} held and {evicted:,} evicted")
    if evicted == 0:
        raise Failure(f"{written:,} writes never reached a limit: raise --keys or --seconds")
    return evicted


def _check_trough(fewest: int, limits: Limits, is_every_write_seen: bool) -> None:
    expected, slack = limits.keys * (1 - limits.ratio), 2 + limits.keys / 100
    if fewest < expected - slack or (is_every_write_seen and fewest > expected + slack):
        raise Failure(f"eviction left {fewest:,} keys, where about {expected:,.0f} should stay")
