"""Takes out of a reply what Redis leaves open, and nothing else.

An open order is sorted. A random choice is checked against a read of the whole key on the same
server and replaced by a mark, so a wrong choice stays visible. A reading of the clock is marked
as one, to be compared within a margin. Wire types and lengths are always kept.
"""

import time
from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

from harness.resp import Reply, Request, array, request
from harness.workload.generic import YEAR_2100
from harness.workload.hazards import after, number

MILLIS = "milliseconds:"
SECONDS = "seconds:"
VALID = Reply("valid")


class Probe(NamedTuple):
    """A request, those that must follow it, and what makes one view of their replies."""

    requests: list[Request]
    view: Callable[..., Reply] = lambda reply: reply

    def observe(self, replies: Iterable[Reply]) -> Reply:
        first, *rest = replies
        return first if first.is_error else self.view(first, *rest)


def probe(words: Request) -> Probe:
    upper = tuple(word.upper() for word in words)
    key = words[1] if len(words) > 1 else b""

    def viewed(view: Callable[..., Reply], *followers: Request) -> Probe:
        return Probe([words, *followers], view)

    match upper:
        case [b"KEYS" | b"SINTER" | b"SUNION" | b"SDIFF", *_]:
            return viewed(in_order)
        case [b"SMEMBERS" | b"HKEYS" | b"HVALS" | b"HGETALL" as name, *_]:
            return viewed(partial(listing, name), request("OBJECT", "ENCODING", key))
        case [b"SCAN", _, *_]:
            return scan_probe(words, 1, 1)
        case [b"SSCAN" | b"HSCAN" | b"ZSCAN" as name, _, _, *_]:
            return scan_probe(words, 2, 1 if name == b"SSCAN" else 2)
        case [b"RANDOMKEY"]:
            return viewed(partial(choice, words), request("KEYS", "*"))
        case [b"SRANDMEMBER", *_]:
            return viewed(partial(choice, words), request("SMEMBERS", key))
        case [b"HRANDFIELD", *_]:
            return viewed(partial(choice, words), request("HGETALL", key))
        case [b"ZRANDMEMBER", *_]:
            return viewed(partial(choice, words), request("ZRANGE", key, 0, -1, "WITHSCORES"))
        case [b"SPOP", *_]:
            return viewed(popped, request("SMEMBERS", key))
        case [b"SORT" | b"SORT_RO", *_] if any(b"*" not in by for by in after(words, b"BY")):
            return viewed(partial(unsorted, upper), request("TYPE", key))
        case [b"EXPIRE" | b"PEXPIRE" | b"SETEX" | b"PSETEX", *_]:
            return lifetime_probe(words, key)
        case [b"RESTORE", *_]:
            return lifetime_probe(words, key)
        # Each server writes its own version of the format. `test_dump.py` exchanges payloads.
        case [b"DUMP", *_]:
            return viewed(outline)
        case [b"SET" | b"GETEX", *_] if b"EX" in upper or b"PX" in upper:
            return lifetime_probe(words, key)
        case [b"SET" | b"GETEX", *_] if b"EXAT" in upper or b"PXAT" in upper:
            return viewed(lambda *replies: array(replies), request("PEXPIRETIME", key))
        case [b"TTL", *_]:
            return viewed(partial(clock, kind=SECONDS))
        case [b"PTTL", *_]:
            return viewed(clock)
        case [b"OBJECT", b"IDLETIME", *_]:
            return viewed(lambda reply: VALID if reply.kind == ":" else reply)
        case [b"OBJECT" | b"XGROUP" | b"XINFO", b"HELP"]:
            return viewed(help_text)
        case [b"XADD", *_] if b"*" in upper:
            return viewed(generated_id)
        case [b"XPENDING", _, _, _, *_]:
            return viewed(partial(with_clock_column, column=2))
        case [b"XINFO", *_]:
            return viewed(stream_information)
    return Probe([words])


def repair(words: Request, view: Reply) -> list[Request]:
    """What brings every server to one state after each has made a choice of its own."""
    match words[0].upper():
        case b"SPOP" if not view.is_error:
            taken, members = view.items
            count = 1 if taken == VALID else len(taken.items)
            kept = [member.data for member in members.items[count:]]
            return [request("DEL", words[1]), request("SADD", words[1], kept)] if count else []
        case b"XADD" if view.items:
            return [request("DEL", words[1])]
    return []


def in_order(reply: Reply, width: int = 1) -> Reply:
    return reply.with_items(item for group in sorted(groups(reply, width)) for item in group)


def groups(reply: Reply, width: int) -> list[tuple[Reply, ...]]:
    """The items, `width` at a time, unless the protocol has nested them so already."""
    if width > 1 and reply.items and reply.items[0].items:
        return [item.items for item in reply.items]
    return [reply.items[start : start + width] for start in range(0, len(reply.items), width)]


def listing(name: bytes, reply: Reply, encoding: Reply) -> Reply:
    """Small sets of integers come in the order of size, and small hashes in that of insertion."""
    if encoding.data == (b"intset" if name == b"SMEMBERS" else b"listpack"):
        return reply
    return in_order(reply, 2 if name == b"HGETALL" else 1)


def scan_probe(words: Request, cursor_place: int, width: int) -> Probe:
    """A step gives part of what an unbounded one gives, and all of it if it is the only one."""

    def view(step: Reply, whole: Reply) -> Reply:
        (cursor, found), (end, everything) = step.items, whole.items
        is_complete = words[cursor_place] == cursor.data == b"0"
        part, full = set(groups(found, width)), set(groups(everything, width))
        is_valid = cursor.data.isdigit() and (part == full if is_complete else part <= full)
        frame = array([Reply(step.kind), Reply(cursor.kind), Reply(found.kind)])
        return array([frame if is_valid else step, end, in_order(everything, width)])

    unbounded = request(words[:cursor_place], 0, words[cursor_place + 1 :], "COUNT", 10**6)
    return Probe([words, unbounded], view)


def choice(words: Request, reply: Reply, everything: Reply) -> Reply:
    width = 2 if len(words) == 4 else 1
    has_pairs = words[0].upper() in (b"HRANDFIELD", b"ZRANDMEMBER")
    offered = {group[:width] for group in groups(everything, 2 if has_pairs else 1)}
    if reply.kind == "$":
        return VALID if (reply,) in offered else reply
    chosen = groups(reply, width)
    may_repeat = len(words) > 2 and number(words[2]) < 0
    if set(chosen) <= offered and (may_repeat or len(set(chosen)) == len(chosen)):
        return outline(reply)
    return reply


def outline(reply: Reply) -> Reply:
    """The types and the numbers of items, without the data."""
    return Reply(reply.kind, items=tuple(map(outline, reply.items)))


def popped(reply: Reply, left: Reply) -> Reply:
    """How many members were taken, and those together with the ones that are left."""
    if reply.kind == "$":
        return array([VALID, in_order(array([reply, *left.items]))])
    return array([outline(reply), in_order(array(reply.items + left.items))])


def unsorted(upper: Request, reply: Reply, source_type: Reply) -> Reply:
    """SORT BY a constant leaves a set in its own order, from which LIMIT then takes any part."""
    if source_type.data != b"set":
        return reply
    return reply.with_items(VALID for _ in reply.items) if b"LIMIT" in upper else in_order(reply)


def lifetime_probe(words: Request, key: bytes) -> Probe:
    """Reads the deadline, and then moves it to a date that is the same on every server."""
    followers = [request("PEXPIRETIME", key), request("PEXPIREAT", key, YEAR_2100 * 1000, "XX")]
    return Probe([words, *followers], lambda reply, at, moved: array([reply, clock(at), moved]))


def clock(reply: Reply, kind: str = MILLIS) -> Reply:
    return Reply(kind, reply.data) if reply.kind == ":" and int(reply.data) >= 0 else reply


def help_text(reply: Reply) -> Reply:
    return reply.with_items(sorted({Reply(line.kind) for line in reply.items}))


def generated_id(reply: Reply) -> Reply:
    millis, _, sequence = reply.data.partition(b"-")
    if abs(number(millis) / 1000 - time.time()) < 3600:
        return Reply(reply.kind, items=(Reply(MILLIS, millis), Reply(":", sequence)))
    return reply


def with_clock_column(rows: Reply, column: int) -> Reply:
    return rows.with_items(
        row.with_items(
            clock(item) if place == column else item for place, item in enumerate(row.items)
        )
        for row in rows.items
    )


def stream_information(reply: Reply) -> Reply:
    """Marks the times in any XINFO reply, which is a map or a list of maps."""

    def field(name: bytes, value: Reply) -> Reply:
        match name:
            case b"idle" | b"inactive" | b"seen-time" | b"active-time":
                return clock(value)
            case b"pending":
                return with_clock_column(value, 1 if b"seen-time" in reply.fields() else 2)
            case b"groups" | b"consumers":
                return stream_information(value)
        return value

    if reply.items and reply.items[0].items:
        return reply.with_items(map(stream_information, reply.items))
    return reply.with_items(
        item for name, value in reply.pairs() for item in (name, field(name.data, value))
    )
