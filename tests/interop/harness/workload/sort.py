"""SORT and SORT_RO.

Numeric ties are broken by the elements, but alphabetic ties come in no defined order, and Redis
collates only up to a zero byte. So ALPHA gets a source without such bytes, and distinct weights.
"""

from harness.resp import Words
from harness.workload.draw import Draw, Family

PLAIN_SOURCES = ["sortable:1", "sortable:2"]
DISTINCT_WEIGHTS = ["name:*", "row:*->name"]
NUMBERS: list[Words] = [1, 2, 3, 10, -4, 2.5, "1e1", "007", "inf"]
WORDS: list[Words] = ["a", "b", "B", "ab", "", "\xe9"]
GET_PATTERNS = ["#", "#", "weight:*", "row:*->weight", "row:*->none", "row:*->", "row:*", "plain"]


def fill_source(draw: Draw) -> str:
    key = draw.choice(PLAIN_SOURCES)
    choices = NUMBERS if draw.chance(0.7) else NUMBERS + WORDS
    elements = draw.choices(choices, k=draw.randint(1, 12))
    draw.prepare("DEL", key)
    match draw.pick("RPUSH", "SADD", "ZADD"):
        case "ZADD":
            draw.prepare("ZADD", key, [[draw.randint(0, 5), element] for element in elements])
        case command:
            draw.prepare(command, key, elements)
    for element in dict.fromkeys(elements):
        name = f"{draw.randrange(100)} {element}"
        weight = draw.number() if draw.chance(0.2) else draw.randint(0, 3)
        draw.prepare("MSET", f"name:{element}", name, draw.maybe(f"weight:{element}", weight))
        draw.prepare("HSET", f"row:{element}", "name", name, draw.maybe("weight", weight))
    return key


def sort(draw: Draw, store_chance: float) -> Words:
    is_plain = draw.chance(0.4)
    is_alphabetic = is_plain and draw.chance(0.6)
    key = fill_source(draw) if is_plain else draw.key(draw.choice(["list", "set", "zset"]))
    # Redis fails a sort if an earlier request left a range error in errno. A cursor clears that.
    draw.prepare("SSCAN", "sortable:none", 0)
    weights = DISTINCT_WEIGHTS if is_alphabetic else ["weight:*", "row:*->weight", "string:*"]
    options = [
        "ALPHA" if is_alphabetic else None,
        draw.maybe("BY", draw.pick("nosort", *weights), chance=0.6),
        draw.maybe("LIMIT", draw.integer(-1, 4), draw.integer(-1, 6), chance=0.4),
        draw.maybe(draw.several(lambda: ["GET", draw.choice(GET_PATTERNS)], 3), chance=0.4),
        draw.pick(None, "ASC", "DESC"),
        draw.maybe("STORE", draw.key("list"), chance=store_chance),
    ]
    return [key, draw.options(*options, chance=1)]


FAMILY = Family(
    None,
    ("sort", 2, lambda draw: sort(draw, 0.3)),
    ("sort_ro", 1, lambda draw: sort(draw, 0.03)),
)
