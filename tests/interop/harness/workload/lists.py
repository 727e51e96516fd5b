"""Lists, with their blocking commands."""

from harness.resp import Words
from harness.workload.draw import Draw, Family


def side(draw: Draw) -> str:
    return draw.choice(["LEFT", "RIGHT"])


def element(draw: Draw) -> Words:
    return draw.member() if draw.chance(0.8) else draw.value()


def push(draw: Draw) -> Words:
    return [draw.key(), draw.members() if draw.chance(0.8) else draw.several(draw.value)]


def move(draw: Draw) -> Words:
    return [draw.key(), draw.key(), side(draw), side(draw)]


def pop_from_any(draw: Draw) -> Words:
    return [draw.counted(draw.some_keys()), side(draw), draw.maybe("COUNT", draw.count())]


def linsert(draw: Draw) -> Words:
    return [draw.key(), draw.pick("BEFORE", "AFTER"), draw.member(), element(draw)]


def lpos(draw: Draw) -> Words:
    options = ["RANK", draw.integer(-3, 3)], ["COUNT", draw.count()], ["MAXLEN", draw.count()]
    return [draw.key(), draw.member(), draw.options(*options)]


FAMILY = Family(
    "list",
    ("lpush rpush", 10, push),
    ("lpushx rpushx", 2, push),
    ("lpop rpop", 3, lambda draw: [draw.key(), draw.maybe(draw.count())]),
    ("llen", 2, Draw.key),
    ("lindex", 4, lambda draw: [draw.key(), draw.index()]),
    ("lset", 4, lambda draw: [draw.key(), draw.index(), element(draw)]),
    ("lrange", 6, lambda draw: [draw.key(), draw.index_range()]),
    ("ltrim", 2, lambda draw: [draw.key(), draw.index_range()]),
    ("lrem", 4, lambda draw: [draw.key(), draw.integer(-2, 2), draw.member()]),
    ("linsert", 5, linsert),
    ("lpos", 6, lpos),
    ("rpoplpush", 2, lambda draw: [draw.key(), draw.key()]),
    ("lmove", 3, move),
    ("lmpop", 3, pop_from_any),
    ("blpop brpop", 1, lambda draw: [draw.some_keys(), draw.timeout()]),
    ("brpoplpush", 1, lambda draw: [draw.key(), draw.key(), draw.timeout()]),
    ("blmove", 1, lambda draw: [move(draw), draw.timeout()]),
    ("blmpop", 1, lambda draw: [draw.timeout(), pop_from_any(draw)]),
)
