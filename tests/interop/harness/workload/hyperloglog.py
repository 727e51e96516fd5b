"""HyperLogLogs, which are read as strings too, since their bytes are part of the interface."""

from harness.resp import Words
from harness.workload.draw import Draw, Family

DAMAGED = b"damaged"


def key(draw: Draw) -> Words:
    chosen = draw.key()
    if draw.chance(0.1):
        draw.prepare("GET", chosen)
    if draw.chance(0.03):
        draw.prepare("DEL", chosen)
    return chosen


def pfadd(draw: Draw) -> Words:
    first, count = draw.randrange(10**6), draw.choice([0, 1, 1, 2, 3, 5, 10, 30, 100])
    fresh = range(first, first + (2000 if draw.chance(0.01) else count))
    return [key(draw), fresh if draw.chance(0.7) else draw.members()]


def pfcount(draw: Draw) -> Words:
    if draw.chance(0.9):
        return draw.several(lambda: key(draw), draw.choice([1, 1, 3]))
    draw.prepare("COPY", key(draw), DAMAGED, "REPLACE")
    draw.prepare("SETRANGE", DAMAGED, draw.pick(0, 4, 15, 16, 18), draw.randbytes(1))
    return [DAMAGED, draw.maybe(key(draw))]


FAMILY = Family(
    "hll",
    ("pfadd", 6, pfadd),
    ("pfcount", 3, pfcount),
    ("pfdebug", 1, lambda draw: [draw.pick("DECODE", "DECODE", "ENCODING", "TODENSE"), key(draw)]),
    ("pfmerge", 1, lambda draw: draw.several(lambda: key(draw))),
)
