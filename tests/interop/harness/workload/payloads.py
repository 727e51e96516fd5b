"""DUMP, and RESTORE with payloads in the plain layouts, which every server takes."""

import struct

from harness.resp import Words, request
from harness.workload.draw import Draw, Family
from harness.workload.generic import deadline, lifetime

TYPE_BYTES = {"string": 0, "list": 1, "set": 2, "hash": 4, "zset": 5}
POLYNOMIAL = 0x95AC9329AC4BC9B5


def restore(draw: Draw) -> Words:
    pool = draw.choice(list(TYPE_BYTES))
    ttl, unit = draw.choice(
        [(0, None), (lifetime(draw, 1000), None), (deadline(draw, 1000), "ABSTTL")]
    )
    usage = ["IDLETIME", draw.integer(-1, 1000)], ["FREQ", draw.integer(-1, 260)]
    options = [draw.maybe("REPLACE", chance=0.8), unit, draw.options(*usage, chance=0.2)]
    return [draw.key(pool), ttl, payload(draw, pool), options]


def payload(draw: Draw, pool: str) -> bytes:
    checked = bytes([TYPE_BYTES[pool]]) + value(draw, pool) + struct.pack("<H", 9)
    return checked + struct.pack("<Q", crc64(checked) ^ draw.chance(0.05))


def value(draw: Draw, pool: str) -> bytes:
    members = list(dict.fromkeys(request(draw.several(draw.member, draw.choice([2, 14])))))
    if pool == "string":
        return string(members[0])
    parts = [length(len(members))]
    for member in members:
        parts.append(string(member))
        if pool == "hash":
            parts.append(string(draw.choice(members)))
        elif pool == "zset":
            parts.append(struct.pack("<d", draw.randint(-9, 9) / 2))
    return b"".join(parts)


def string(text: bytes) -> bytes:
    return length(len(text)) + text


def length(number: int) -> bytes:
    return bytes([number]) if number < 64 else struct.pack(">BI", 0x80, number)


def crc64(data: bytes) -> int:
    remainder = 0
    for byte in data:
        remainder ^= byte
        for _ in range(8):
            remainder = (remainder >> 1) ^ (POLYNOMIAL * (remainder & 1))
    return remainder


FAMILY = Family(None, ("dump", 1, Draw.key), ("restore", 4, restore))
