"""Sorted sets, with their blocking commands."""

from harness.resp import Words, request
from harness.workload.draw import Draw, Family


def zadd(draw: Draw) -> Words:
    members = draw.members()
    if len(members) > 5:
        return [draw.key(), [[draw.randint(-20, 20), member] for member in members]]
    options = draw.options("NX", "XX", "GT", "LT", "CH", "INCR", chance=0.12)
    members = members[:1] if "INCR" in options and draw.chance(0.9) else members
    return [draw.key(), options, [[draw.number(), member] for member in members]]


def score_range(draw: Draw, is_reversed: bool = False) -> Words:
    def bound(end: str) -> bytes:
        return (
            draw.choice([b"", b"", b"("]) + request(draw.pick(end, draw.number(), draw.number()))[0]
        )

    return [bound("-inf"), bound("+inf")][:: -1 if is_reversed else 1]


def key_and_lex_range(draw: Draw, is_reversed: bool = False) -> Words:
    """Ranges of names are defined only among equal scores, so they get a key of their own."""

    def bound(end: str) -> Words:
        if draw.chance(0.35):
            return end if draw.chance(0.8) else draw.pick("-", "+", "a", "", "+a")
        return draw.choice([b"[", b"("]) + request(draw.member())[0]

    key = draw.pick("level:1", "level:2")
    if draw.chance(0.1):
        key = draw.pick("level:none", "level:string")
        draw.prepare("SET", "level:string", "text")
    elif draw.chance(0.4):
        draw.prepare("ZADD", key, [[0, member] for member in draw.members()])
    return [key, [bound("-"), bound("+")][:: -1 if is_reversed else 1]]


def limit(draw: Draw) -> Words:
    return ["LIMIT", draw.integer(-1, 3), draw.integer(-1, 5)]


def range_options(draw: Draw) -> Words:
    return draw.options("WITHSCORES", limit(draw))


def zrange(draw: Draw, scores_chance: float = 0.4) -> Words:
    by, is_reversed = draw.pick(None, "BYSCORE", "BYLEX"), draw.chance(0.4)
    if by == "BYLEX":
        source = key_and_lex_range(draw, is_reversed)
    else:
        source = [draw.key(), score_range(draw, is_reversed) if by else draw.index_range()]
    scores = draw.maybe("WITHSCORES", chance=0.05 if by == "BYLEX" else scores_chance)
    window = draw.maybe(limit(draw), chance=0.4 if by else 0.05)
    return [source, draw.options(by, "REV" if is_reversed else None, scores, window, chance=1)]


def sources(draw: Draw) -> list[Words]:
    return draw.several(lambda: draw.key(draw.choice(["zset", "zset", "zset", "set"])))


def combination(draw: Draw, scores_chance: float = 0.7) -> Words:
    keys = sources(draw)
    weights = ["WEIGHTS", [draw.number() for _ in keys]]
    aggregate = ["AGGREGATE", draw.pick("SUM", "MIN", "MAX")]
    scores = draw.maybe("WITHSCORES", chance=scores_chance)
    return [draw.counted(keys), draw.options(weights, aggregate), scores]


def pop_from_any(draw: Draw) -> Words:
    return [
        draw.counted(draw.some_keys()),
        draw.pick("MIN", "MAX"),
        draw.maybe("COUNT", draw.count()),
    ]


def zrandmember(draw: Draw) -> Words:
    return [draw.key(), draw.maybe(draw.signed_count(), draw.maybe("WITHSCORES"), chance=0.8)]


FAMILY = Family(
    "zset",
    ("zadd", 30, zadd),
    ("zincrby", 4, lambda draw: [draw.key(), draw.number(), draw.member()]),
    ("zcard", 1, Draw.key),
    ("zscore", 2, lambda draw: [draw.key(), draw.member()]),
    ("zmscore zrem", 2, lambda draw: [draw.key(), draw.members()]),
    ("zrank zrevrank", 2, lambda draw: [draw.key(), draw.member(), draw.maybe("WITHSCORE")]),
    ("zcount zremrangebyscore", 2, lambda draw: [draw.key(), score_range(draw)]),
    ("zlexcount zremrangebylex", 2, key_and_lex_range),
    ("zremrangebyrank", 1, lambda draw: [draw.key(), draw.index_range()]),
    ("zrange", 10, zrange),
    ("zrangestore", 3, lambda draw: [draw.key(), zrange(draw, 0.03)]),
    ("zrevrange", 2, lambda draw: [draw.key(), draw.index_range(), draw.maybe("WITHSCORES")]),
    ("zrangebyscore", 2, lambda draw: [draw.key(), score_range(draw), range_options(draw)]),
    (
        "zrevrangebyscore",
        2,
        lambda draw: [draw.key(), score_range(draw, True), range_options(draw)],
    ),
    ("zrangebylex", 2, lambda draw: [key_and_lex_range(draw), draw.maybe(limit(draw))]),
    ("zrevrangebylex", 2, lambda draw: [key_and_lex_range(draw, True), draw.maybe(limit(draw))]),
    ("zunion zinter", 3, combination),
    ("zunionstore zinterstore", 2, lambda draw: [draw.key(), combination(draw, 0.03)]),
    ("zdiff", 2, lambda draw: [draw.counted(sources(draw)), draw.maybe("WITHSCORES")]),
    ("zdiffstore", 1, lambda draw: [draw.key(), draw.counted(sources(draw))]),
    (
        "zintercard",
        2,
        lambda draw: [draw.counted(sources(draw)), draw.maybe("LIMIT", draw.count())],
    ),
    ("zpopmin zpopmax", 1, lambda draw: [draw.key(), draw.maybe(draw.count())]),
    ("zmpop", 2, pop_from_any),
    ("bzpopmin bzpopmax", 1, lambda draw: [draw.some_keys(), draw.timeout()]),
    ("bzmpop", 1, lambda draw: [draw.timeout(), pop_from_any(draw)]),
    ("zrandmember", 3, zrandmember),
    ("zscan", 2, lambda draw: [draw.key(), draw.scan()]),
)
