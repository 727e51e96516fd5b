"""Sets."""

from harness.resp import Words
from harness.workload.draw import WIDTH_INTEGERS, Draw, Family


def sadd(draw: Draw) -> Words:
    if draw.chance(0.4):
        return [draw.key(), draw.members()]
    wide = draw.maybe(draw.choice(WIDTH_INTEGERS), chance=0.2)
    return [draw.key(), draw.several(lambda: draw.randint(-2, 9)), wide]


def sintercard(draw: Draw) -> Words:
    return [draw.counted(draw.some_keys()), draw.maybe("LIMIT", draw.count())]


FAMILY = Family(
    "set",
    ("sadd", 16, sadd),
    ("srem smismember", 3, lambda draw: [draw.key(), draw.members()]),
    ("sismember", 2, lambda draw: [draw.key(), draw.member()]),
    ("scard smembers", 2, Draw.key),
    ("smove", 4, lambda draw: [draw.key(), draw.key(), draw.member()]),
    ("spop", 3, lambda draw: [draw.key(), draw.maybe(draw.count())]),
    ("srandmember", 3, lambda draw: [draw.key(), draw.maybe(draw.signed_count(), chance=0.8)]),
    ("sinter sunion sdiff", 2, Draw.some_keys),
    ("sinterstore sunionstore sdiffstore", 1, lambda draw: [draw.key(), draw.some_keys()]),
    ("sintercard", 2, sintercard),
    ("sscan", 2, lambda draw: [draw.key(), draw.scan()]),
)
