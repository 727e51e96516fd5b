"""Streams and their consumer groups."""

from harness.resp import Words, request
from harness.workload.draw import Draw, Family

LARGEST = 2**64 - 1
HOUR_MILLIS = 3_600_000
ODD_IDS = [
    *["0", "0-0", "0-1", "-", "+", "$", ">", "*", "1-*", "", "x", "1-", "-1", "1-2-3", "1-x"],
    *[" 1", "+1", "01-01", f"{LARGEST}", f"{LARGEST + 1}", f"1-{LARGEST}", f"{LARGEST}-{LARGEST}"],
]


def key(draw: Draw) -> Words:
    """Mostly one of two, so that groups live long enough to gather history."""
    return draw.pick("stream:1", "stream:2") if draw.chance(0.75) else draw.key()


def group(draw: Draw) -> Words:
    return [key(draw), group_name(draw)]


def group_name(draw: Draw) -> Words:
    return draw.pick("g", "g", "g", "g", "g", "h", "", b"g\x00\xff")


def consumer(draw: Draw) -> Words:
    return draw.pick("ann", "ann", "bob", "bob", "", b"c\x00")


def known_id(draw: Draw) -> str:
    if draw.chance(0.06):
        return draw.choice(ODD_IDS)
    time = max(0, draw.stream_time - int(draw.expovariate(1 / 6)))
    return f"{time}{draw.pick('', '-0', '-0', '-0', '-1')}"


def new_id(draw: Draw) -> str:
    if draw.chance(0.06):
        return draw.choice(["*", known_id(draw), known_id(draw), known_id(draw)])
    draw.stream_time += draw.choice([0, 1, 1])
    return f"{draw.stream_time}{draw.pick('', '-0', '-1', '-*', '-*', '-*')}"


def bound(draw: Draw, end: str) -> str:
    return end if draw.chance(0.5) else draw.choice(["", "", "("]) + known_id(draw)


def trimming(draw: Draw) -> Words:
    how = draw.pick(None, "=", "~", "~")
    rule = draw.pick(["MAXLEN", how, draw.integer(-1, 25)], ["MINID", how, known_id(draw)])
    return [rule, draw.maybe("LIMIT", draw.count(), chance=0.4 if how == "~" else 0.05)]


def least_idle(draw: Draw) -> Words:
    return draw.pick(0, 0, 0, HOUR_MILLIS, draw.integer(-1, 0))


def entries_read(draw: Draw) -> Words:
    return draw.maybe("ENTRIESREAD", draw.integer(-2, 10), chance=0.2)


def xadd(draw: Draw) -> Words:
    names = request(draw.pick("f", "f", ["f", "g"], draw.several(draw.member, 3)))
    options = draw.options("NOMKSTREAM", trimming(draw), chance=0.08)
    return [key(draw), options, new_id(draw), [[name, draw.value()] for name in names]]


def reading(draw: Draw, newest: str, *options: Words) -> Words:
    keys = draw.several(lambda: key(draw), draw.choice([1, 1, 3]))
    ids = [draw.pick(newest, newest, newest, "0", known_id(draw)) for _ in keys]
    block = draw.maybe("BLOCK", draw.pick(1, 1, 2, -1, "0.5", 2**63), chance=0.12)
    return [block, draw.options(["COUNT", draw.count()], *options), "STREAMS", keys, ids]


def xreadgroup(draw: Draw) -> Words:
    return ["GROUP", group_name(draw), consumer(draw), reading(draw, ">", draw.maybe("NOACK"))]


def create(draw: Draw) -> Words:
    start = draw.pick("0", "$", known_id(draw))
    return [group(draw), start, draw.maybe("MKSTREAM"), entries_read(draw)]


def setid(draw: Draw) -> Words:
    return [group(draw), draw.pick("0", "$", known_id(draw)), entries_read(draw)]


def xpending(draw: Draw) -> Words:
    idle = draw.maybe("IDLE", least_idle(draw), chance=0.3)
    window = [bound(draw, "-"), bound(draw, "+"), draw.count()]
    return [group(draw), draw.maybe(idle, window, draw.maybe(consumer(draw)), chance=0.7)]


def xclaim(draw: Draw) -> Words:
    options = draw.options(
        ["IDLE", draw.pick(0, 2 * HOUR_MILLIS, draw.integer(-1, 0))],
        ["TIME", draw.integer(-1, 1000)],
        ["RETRYCOUNT", draw.integer(-1, 5)],
        ["LASTID", known_id(draw)],
        "FORCE",
        "JUSTID",
        chance=0.25,
    )
    ids = draw.several(lambda: known_id(draw), 6)
    return [group(draw), consumer(draw), least_idle(draw), ids, options]


def xautoclaim(draw: Draw) -> Words:
    options = draw.options(["COUNT", draw.count()], "JUSTID")
    return [group(draw), consumer(draw), least_idle(draw), bound(draw, "-"), options]


def xsetid(draw: Draw) -> Words:
    options = ["ENTRIESADDED", draw.integer(-1, 60)], ["MAXDELETEDID", known_id(draw)]
    return [key(draw), draw.choice([new_id, known_id])(draw), draw.options(*options)]


def xrange(draw: Draw, first: str, last: str) -> Words:
    return [key(draw), bound(draw, first), bound(draw, last), draw.maybe("COUNT", draw.count())]


def info(draw: Draw) -> Words:
    return [key(draw), draw.maybe("FULL", draw.maybe("COUNT", draw.count()))]


FAMILY = Family(
    "stream",
    ("xadd", 30, xadd),
    ("xlen", 1, key),
    ("xrange", 4, lambda draw: xrange(draw, "-", "+")),
    ("xrevrange", 4, lambda draw: xrange(draw, "+", "-")),
    ("xdel", 4, lambda draw: [key(draw), draw.several(lambda: known_id(draw))]),
    ("xtrim", 3, lambda draw: [key(draw), trimming(draw)]),
    ("xsetid", 2, xsetid),
    ("xread", 4, lambda draw: reading(draw, draw.choice(["$", "0"]))),
    ("xreadgroup", 14, xreadgroup),
    ("xack", 4, lambda draw: [group(draw), draw.several(lambda: known_id(draw))]),
    ("xpending", 6, xpending),
    ("xclaim", 6, xclaim),
    ("xautoclaim", 4, xautoclaim),
    ("xgroup|create", 7, create),
    ("xgroup|setid", 2, setid),
    ("xgroup|destroy", 1, group),
    ("xgroup|createconsumer xgroup|delconsumer", 1, lambda draw: [group(draw), consumer(draw)]),
    ("xinfo|stream", 4, info),
    ("xinfo|groups", 4, key),
    ("xinfo|consumers", 2, group),
    ("xgroup|help xinfo|help", 1, lambda _: None),
)
