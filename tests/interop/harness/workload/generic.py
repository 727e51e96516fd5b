"""Commands on keys of any type, and on databases."""

from harness.resp import Words
from harness.workload.draw import KEYS, Draw, Family

YEAR_SECONDS = 365 * 24 * 3600
YEAR_2100 = 4_102_444_800
TYPES = ["string", "list", "hash", "set", "ZSET", "stream", "none"]


def lifetime(draw: Draw, units_a_second: int) -> Words:
    if draw.chance(0.15):
        return draw.integer(-1, 0)
    return draw.choice([1, 2, 200]) * YEAR_SECONDS * units_a_second + draw.randrange(1000)


def deadline(draw: Draw, units_a_second: int) -> Words:
    if draw.chance(0.2):
        return draw.integer(-1, 2)
    return YEAR_2100 * units_a_second + draw.choice([-1, 0, 0, 1, 499, 500, 1000])


def conditions(draw: Draw) -> Words:
    return draw.options("NX", "XX", "GT", "LT", chance=0.17)


def database(draw: Draw) -> Words:
    return draw.pick(0, 0, 0, 1, 1, 15, 16, draw.integer(-1, 1))


def two_keys(draw: Draw) -> Words:
    pool = draw.choice(list(KEYS))
    return [draw.key(pool), draw.key(pool)]


def flush(draw: Draw) -> Words:
    return draw.pick(None, "SYNC", "ASYNC", "junk", "junk", ["SYNC", "ASYNC"])


FAMILY = Family(
    None,
    ("del unlink", 4, Draw.some_keys),
    ("exists touch", 4, Draw.some_keys),
    ("type persist ttl pttl expiretime pexpiretime", 6, Draw.key),
    ("expire", 6, lambda draw: [draw.key(), lifetime(draw, 1), conditions(draw)]),
    ("pexpire", 6, lambda draw: [draw.key(), lifetime(draw, 1000), conditions(draw)]),
    ("expireat", 6, lambda draw: [draw.key(), deadline(draw, 1), conditions(draw)]),
    ("pexpireat", 6, lambda draw: [draw.key(), deadline(draw, 1000), conditions(draw)]),
    ("rename renamenx", 6, two_keys),
    ("copy", 16, lambda draw: [two_keys(draw), draw.options("REPLACE", ["DB", database(draw)])]),
    ("move", 4, lambda draw: [draw.key(), database(draw)]),
    ("object|encoding", 16, Draw.key),
    ("object|freq object|idletime object|refcount", 2, Draw.key),
    ("object|help", 1, lambda _: None),
    ("dbsize randomkey", 4, lambda _: None),
    ("keys", 6, Draw.pattern),
    ("scan", 8, lambda draw: draw.scan(["TYPE", draw.choice(TYPES)])),
    ("select", 2, database),
    ("swapdb", 2, lambda draw: [database(draw), database(draw)]),
    ("flushdb flushall", 1, flush),
)
