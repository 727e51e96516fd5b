"""When a reply of ours is right, and every difference from real servers that is allowed.

No package gives Redis 7.2, so the references are usually Redis 7.0 and Valkey 9.1, which lie on
either side of it. Our reply must be theirs where they agree, and one of theirs where they differ.
The three lists at the end and `repair` hold all of the exceptions.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

from harness.resp import Reply, Request, request
from harness.views import MILLIS, SECONDS
from harness.workload.draw import KEYS
from harness.workload.hazards import after, number
from harness.workload.hyperloglog import DAMAGED

T = TypeVar("T")


class Case(NamedTuple):
    words: Request
    ours: Reply
    theirs: Sequence[Reply]
    margin_millis: int = 0


@dataclass(frozen=True)
class Difference(Generic[T]):
    commands: str
    reason: str
    test: Callable[[T], bool]

    def covers(self, words: Request, subject: T) -> bool:
        return words[0].decode().lower() in self.commands.split() and self.test(subject)


def is_right(case: Case) -> bool:
    if any(are_alike(case.ours, reply, case.margin_millis) for reply in case.theirs):
        return True
    allowed = FROM_REDIS_7_2 + (OF_REDIS_7_2_FROM_BOTH if len(case.theirs) > 1 else [])
    return any(known.covers(case.words, case) for known in allowed)


def is_withheld(words: Request) -> bool:
    return any(known.covers(words, words) for known in WITHHELD)


def have_forked(theirs: Sequence[Reply]) -> bool:
    """Whether replies to a write tell of different outcomes, and not of one in different words."""
    return len(set(theirs)) > 1 and len(set(map(outcome, theirs))) > 1


def repair(words: Request, theirs: Reply) -> list[Request]:
    """What undoes a side effect that a request has on a real server and not on Slotwise."""
    match words[0].upper(), words[1:]:
        # Redis turns a small sorted set into a large one in order to sort it.
        case b"SORT" | b"SORT_RO", [key, *_]:
            return [request("ZRANGESTORE", key, key, 0, -1)]
        # Redis turns a full small list into a large one before it finds that it has nothing to do.
        case b"LINSERT" | b"LSET", [key, *_] if theirs.data in (b"-1", b"ERR index out of range"):
            return [request("SORT", key, "BY", "nosort", "STORE", key)]
        # Redis caches the count of a corrupt HyperLogLog that it has taken for a sound one.
        case b"PFCOUNT", keys if DAMAGED in keys:
            return [request("DEL", DAMAGED)]
    return []


def are_alike(one: Reply, other: Reply, margin_millis: int) -> bool:
    """Equal, but for readings of the clock that lie within the margin."""
    if one == other:
        return True
    if one.kind != other.kind or len(one.items) != len(other.items):
        return False
    if one.kind in (MILLIS, SECONDS):
        margin = margin_millis if one.kind == MILLIS else margin_millis // 1000 + 1
        return abs(int(one.data) - int(other.data)) <= margin
    pairs = zip(one.items, other.items, strict=True)
    return one.data == other.data and all(are_alike(*pair, margin_millis) for pair in pairs)


def outcome(reply: Reply) -> Reply:
    """The reply without the wording of errors, the times, and the spelling of numbers."""
    if reply.is_error or reply.kind in (MILLIS, SECONDS):
        return Reply(reply.kind)
    if reply.kind in ("$", ",") and not math.isnan(value := number(reply.data)):
        return Reply(reply.kind, str(value).encode())
    return reply.with_items(map(outcome, reply.items))


def is_a_blend(ours: Reply, theirs: Sequence[Reply], margin_millis: int) -> bool:
    """Whether each part of our reply is that part of one of theirs."""
    if any(are_alike(ours, reply, margin_millis) for reply in theirs):
        return True
    shape = ours.kind, len(ours.items)
    same_shape = [reply for reply in theirs if (reply.kind, len(reply.items)) == shape]
    return bool(ours.items) and all(
        is_a_blend(item, [reply.items[place] for reply in same_shape], margin_millis)
        for place, item in enumerate(ours.items)
    )


def blends_theirs(case: Case) -> bool:
    return is_a_blend(case.ours, case.theirs, case.margin_millis)


def has_scores_that_valkey_refuses(case: Case) -> bool:
    redis, valkey = case.theirs
    is_refused = valkey.is_error and valkey.data.endswith((b"not a float", b"invalid cursor"))
    return is_refused and not redis.is_error and outcome(case.ours) == outcome(redis)


def shares_no_integers(case: Case) -> bool:
    return case.ours == Reply(":", b"1") and Reply(":", b"2147483647") in case.theirs


def refuses_damage(case: Case) -> bool:
    return DAMAGED in case.words and case.ours.data.startswith(b"INVALIDOBJ")


def has_other_node_count(case: Case) -> bool:
    name = b"radix-tree-nodes"
    ours, *theirs = (without_field(reply, name) for reply in (case.ours, *case.theirs))
    is_counted = ours != case.ours and case.ours.fields()[name].kind == ":"
    return is_counted and is_right(case._replace(ours=ours, theirs=theirs))


def lacks_notes(case: Case) -> bool:
    return any(
        case.ours == cell.with_items(without_field(item, b"notes") for item in cell.items)
        for cell in case.theirs
    )


def waits_as_in_7_2(case: Case) -> bool:
    return case.words[2] in (b"wait", b"waitaof") and case.words[3] in (b"flags", b"categories")


def is_not_allowed_when_busy(case: Case) -> bool:
    flags = case.ours.with_items([*case.ours.items, Reply("+", b"allow_busy")])
    is_new = case.words[2] in (b"client|setinfo", b"client|no-touch")
    return is_new and case.words[3] == b"flags" and flags in case.theirs


def without_field(reply: Reply, name: bytes) -> Reply:
    if name not in (item.data for item in reply.items[::2]):
        return reply
    return reply.with_items(item for pair in reply.pairs() if pair[0].data != name for item in pair)


FROM_REDIS_7_2 = [
    Difference(
        "xinfo",
        "XINFO STREAM's radix-tree-nodes counts the nodes of our index, which is no radix tree.",
        has_other_node_count,
    ),
    Difference(
        "object",
        "REFCOUNT is always 1. Redis shares small integers between keys, and Slotwise does not.",
        shares_no_integers,
    ),
    Difference(
        "pfcount",
        "Redis overlooks bytes after a HyperLogLog's last register. Slotwise calls it corrupt.",
        refuses_damage,
    ),
    Difference("command", "Key specifications carry no notes, which are prose.", lacks_notes),
]

# These apply only when the references are Redis 7.0 and Valkey 9.1.
OF_REDIS_7_2_FROM_BOTH = [
    Difference(
        "xinfo",
        "Redis 7.2 tells of consumers as Valkey does, and counts entries read as Redis 7.0 does.",
        blends_theirs,
    ),
    Difference(
        "zinter zunion zrange zrangebyscore zrevrangebyscore zscan",
        "Redis 7.2 reads odd spellings of numbers as 7.0 does, and prints scores as Valkey does.",
        has_scores_that_valkey_refuses,
    ),
    Difference(
        "command",
        "Redis 7.0 has no CLIENT SETINFO or NO-TOUCH, and Valkey flags them allow_busy.",
        is_not_allowed_when_busy,
    ),
    Difference(
        "command",
        "Redis 7.2 lets scripts call WAIT and adds WAITAOF; Valkey has flagged both blocking.",
        waits_as_in_7_2,
    ),
]

# Requests that Redis mishandles in ways that could part the servers' data, so they are not sent.
WITHHELD: list[Difference[Request]] = [
    Difference(
        "bitfield bitfield_ro",
        "Redis lets the product of a #offset and a width wrap around. Slotwise refuses the offset.",
        lambda words: any(abs(number(word[1:])) >= 2**57 for word in words if word[:1] == b"#"),
    ),
    Difference(
        "restore",
        "Redis lets a relative TTL overflow, which deletes the key. Slotwise refuses the TTL.",
        lambda words: any(number(ttl) > 2**62 for ttl in words[2:3]),
    ),
    Difference(
        "lset",
        "Redis cuts the index into a small list to 32 bits. Slotwise finds it out of range.",
        lambda words: any(abs(number(index)) > 2**31 + 1 for index in words[2:3]),
    ),
    Difference(
        "append bitfield setbit setrange",
        "PFADD on a corrupt HyperLogLog may do part of its work in Redis. Slotwise does none.",
        lambda words: any(key in request(KEYS["hll"]) for key in words[1:2]),
    ),
    Difference(
        "xautoclaim",
        "Redis first allocates room for COUNT entries, which may fail. Slotwise allocates none.",
        lambda words: any(2**24 < number(count) < 2**59 for count in after(words, b"COUNT")),
    ),
]
