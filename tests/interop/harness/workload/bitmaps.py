"""Bitmaps and BITFIELD."""

from harness.resp import Words
from harness.workload.draw import WIDTH_INTEGERS, Draw, Family


def key(draw: Draw) -> Words:
    """Sometimes a string, which may be stored as an integer, or a long run of one bit."""
    chosen = draw.key("string" if draw.chance(0.15) else "bits")
    if draw.chance(0.05):
        run = draw.choice([b"\x00", b"\xff"]) * draw.randrange(70)
        draw.prepare("SET", chosen, run + draw.randbytes(draw.randrange(3)))
    return chosen


def offset(draw: Draw) -> Words:
    return draw.integer(-1, draw.choice([16, 100, 700]))


def bit(draw: Draw) -> Words:
    return draw.integer(0, 1) if draw.chance(0.95) else draw.pick(-1, 2)


def unit(draw: Draw) -> Words:
    return draw.pick(None, "BYTE", "BIT", "BIT")


def field(draw: Draw) -> Words:
    width = draw.pick(1, 4, 8, 16, 32, 63, 64, draw.randint(0, 65))
    place = offset(draw) if draw.chance(0.7) else f"#{draw.integer(-1, 8)}"
    return [f"{draw.pick('i', 'i', 'u')}{width}", place]


def operation(draw: Draw) -> Words:
    amount = draw.choice(WIDTH_INTEGERS) if draw.chance(0.3) else draw.integer(-300, 300)
    overflow = draw.maybe("OVERFLOW", draw.pick("WRAP", "SAT", "FAIL"))
    name = draw.pick("GET", "SET", "INCRBY")
    return [overflow, name, field(draw), None if name == "GET" else amount]


def bitfield_ro(draw: Draw) -> Words:
    reads = draw.several(lambda: ["GET", field(draw)], 3)
    return [key(draw), reads, draw.maybe(operation(draw), chance=0.1)]


def bitop(draw: Draw) -> Words:
    name = draw.pick("AND", "OR", "XOR", "NOT")
    return [name, draw.key(), draw.several(lambda: key(draw), 1 if name == "NOT" else 4)]


def bitpos(draw: Draw) -> Words:
    window = draw.pick(None, draw.index(), [draw.index_range(), unit(draw)])
    return [key(draw), bit(draw), window]


FAMILY = Family(
    "bits",
    ("setbit", 4, lambda draw: [key(draw), offset(draw), bit(draw)]),
    ("getbit", 2, lambda draw: [key(draw), offset(draw)]),
    (
        "bitcount",
        4,
        lambda draw: [key(draw), draw.maybe(draw.index_range(), unit(draw), chance=0.8)],
    ),
    ("bitpos", 5, bitpos),
    ("bitop", 2, bitop),
    ("bitfield", 6, lambda draw: [key(draw), draw.several(lambda: operation(draw), 3)]),
    ("bitfield_ro", 1, bitfield_ro),
)
