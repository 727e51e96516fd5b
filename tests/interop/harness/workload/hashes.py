"""Hashes."""

from harness.resp import Words
from harness.workload.draw import Draw, Family


def value(draw: Draw) -> Words:
    return draw.choice([draw.member, draw.number, draw.value])()


def hset(draw: Draw) -> Words:
    return [draw.key(), [[field, value(draw)] for field in draw.members()]]


def hrandfield(draw: Draw) -> Words:
    return [draw.key(), draw.maybe(draw.signed_count(), draw.maybe("WITHVALUES"), chance=0.8)]


FAMILY = Family(
    "hash",
    ("hset", 6, hset),
    ("hmset", 1, hset),
    ("hsetnx", 2, lambda draw: [draw.key(), draw.member(), value(draw)]),
    ("hget hexists hstrlen", 2, lambda draw: [draw.key(), draw.member()]),
    ("hmget", 2, lambda draw: [draw.key(), draw.members()]),
    ("hdel", 5, lambda draw: [draw.key(), draw.members()]),
    ("hgetall hkeys hvals hlen", 1, Draw.key),
    ("hincrby", 4, lambda draw: [draw.key(), draw.member(), draw.integer(-100, 100)]),
    ("hincrbyfloat", 4, lambda draw: [draw.key(), draw.member(), draw.number()]),
    ("hrandfield", 3, hrandfield),
    ("hscan", 3, lambda draw: [draw.key(), draw.scan()]),
)
