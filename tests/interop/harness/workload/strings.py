"""Strings and counters."""

from harness.resp import Words
from harness.workload import generic
from harness.workload.draw import Draw, Family


def deadline_option(draw: Draw) -> Words:
    return draw.pick(
        ["EX", generic.lifetime(draw, 1)],
        ["PX", generic.lifetime(draw, 1000)],
        ["EXAT", generic.deadline(draw, 1)],
        ["PXAT", generic.deadline(draw, 1000)],
    )


def set_options(draw: Draw) -> Words:
    return draw.options("NX", "XX", "GET", "KEEPTTL", deadline_option(draw), chance=0.2)


def offset(draw: Draw) -> Words:
    return draw.integer(-1, 60) if draw.chance(0.98) else draw.pick(5000, 2**20, 2**29)


def lcs(draw: Draw) -> Words:
    keys = [draw.key(), draw.key()]
    for key in keys:
        if draw.chance(0.6):
            draw.prepare("SET", key, "".join(draw.choices("abc", k=draw.randrange(25))))
    minimum = ["MINMATCHLEN", draw.integer(-1, 3)]
    return [keys, draw.maybe("LEN", chance=0.2), draw.options("IDX", minimum, "WITHMATCHLEN")]


FAMILY = Family(
    "string",
    ("set", 10, lambda draw: [draw.key(), draw.value(), set_options(draw)]),
    ("get strlen", 3, Draw.key),
    ("getdel incr decr", 2, Draw.key),
    ("append getset setnx", 2, lambda draw: [draw.key(), draw.value()]),
    ("setex", 1, lambda draw: [draw.key(), generic.lifetime(draw, 1), draw.value()]),
    ("psetex", 1, lambda draw: [draw.key(), generic.lifetime(draw, 1000), draw.value()]),
    ("getex", 3, lambda draw: [draw.key(), draw.options("PERSIST", deadline_option(draw))]),
    ("incrby decrby", 3, lambda draw: [draw.key(), draw.integer(-100, 100)]),
    ("incrbyfloat", 4, lambda draw: [draw.key(), draw.number()]),
    ("getrange substr", 2, lambda draw: [draw.key(), draw.index_range()]),
    ("setrange", 2, lambda draw: [draw.key(), offset(draw), draw.value()]),
    ("mget", 2, Draw.some_keys),
    ("mset msetnx", 2, lambda draw: [[key, draw.value()] for key in draw.some_keys()]),
    ("lcs", 3, lcs),
)
