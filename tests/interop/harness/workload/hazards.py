"""Requests that are never sent, since no two servers need answer them alike, or at all."""

from collections.abc import Iterator
from itertools import pairwise

from harness.resp import Request, request
from harness.workload import sort
from harness.workload.draw import KEYS

HOUR_SECONDS = 3600
GEO_KEYS = request(KEYS["geo"])


def is_hazard(words: Request) -> bool:
    words = (words[0].upper(), *words[1:])
    checks = (
        blocks_long,
        has_endless_reply,
        races_the_clock,
        has_undefined_order,
        counts_tied_places,
    )
    return any(check(words) for check in checks)


def is_endless(words: Request) -> bool:
    """The hazards that remain when only one server is asked."""
    words = (words[0].upper(), *words[1:])
    return blocks_long(words) or has_endless_reply(words)


def blocks_long(words: Request) -> bool:
    def is_long(seconds: float) -> bool:
        return -0.001 < seconds < 0.001 or 0.01 < seconds < 2**63 / 1000

    match words:
        case [b"BLMPOP" | b"BZMPOP", timeout, *_]:
            return is_long(number(timeout))
        case [b"BLPOP" | b"BRPOP" | b"BRPOPLPUSH" | b"BLMOVE" | b"BZPOPMIN" | b"BZPOPMAX", *_]:
            return is_long(number(words[-1]))
        case [b"XREAD" | b"XREADGROUP", *_]:
            return any(is_long(number(millis) / 1000) for millis in after(words, b"BLOCK"))
    return False


def has_endless_reply(words: Request) -> bool:
    match words:
        case [b"SRANDMEMBER" | b"HRANDFIELD" | b"ZRANDMEMBER", _, count, *_]:
            return number(count) < -1000 and count != b"%d" % -(2**63)
    return False


def races_the_clock(words: Request) -> bool:
    """Whether a key would expire, or an entry become idle enough, while the test runs."""
    millis: list[float] = []
    match words:
        case [b"EXPIRE" | b"SETEX", _, seconds, *_]:
            millis = [number(seconds) * 1000]
        case [b"PEXPIRE" | b"PSETEX", _, span, *_] | [b"XCLAIM" | b"XAUTOCLAIM", _, _, _, span, *_]:
            millis = [number(span)]
        case [b"RESTORE", _, span, *options] if b"ABSTTL" not in map(bytes.upper, options):
            millis = [number(span)]
        case [b"SET" | b"GETEX" | b"XPENDING", *_]:
            millis = [number(seconds) * 1000 for seconds in after(words, b"EX")]
            millis += map(number, [*after(words, b"PX"), *after(words, b"IDLE")])
    return any(0 < span < HOUR_SECONDS * 1000 for span in millis)


def has_undefined_order(words: Request) -> bool:
    """Whether damage has turned a sort by text, or a range of names, to unprepared data."""
    keywords = {word.upper() for word in words}
    match words:
        case [b"SORT" | b"SORT_RO", key, *_] if b"ALPHA" in keywords:
            weights = {pattern for pattern in after(words, b"BY") if b"*" in pattern}
            is_distinct = weights <= set(request(sort.DISTINCT_WEIGHTS))
            return key not in request(sort.PLAIN_SOURCES) or not is_distinct
        case [b"ZRANGESTORE", _, key, *_] | [b"ZRANGE", key, *_] if b"BYLEX" in keywords:
            return not key.startswith(b"level:")
        case [name, key, *_] if name.startswith(b"Z") and b"LEX" in name:
            return not key.startswith(b"level:")
    return False


def counts_tied_places(words: Request) -> bool:
    """Small scores are all one place, and COUNT takes any of the members that are equally far."""
    if b"STOREDIST" in map(bytes.upper, words) and sum(word in GEO_KEYS for word in words) > 1:
        return True
    match words:
        case [b"GEOSEARCHSTORE", _, key, *_] | [_, key, *_] if words[0].startswith(b"GEO"):
            return key not in GEO_KEYS and any(after(words, b"COUNT"))
        case [b"ZADD" | b"ZINTERSTORE" | b"ZUNIONSTORE" | b"ZDIFFSTORE" | b"ZRANGESTORE", key, *_]:
            return key in GEO_KEYS
    return False


def has_negative_offset(words: Request) -> bool:
    """Valkey logs this as it was asked, and may store members where Redis stores none."""
    offsets = map(number, after(words, b"LIMIT"))
    return words[0].upper() == b"ZRANGESTORE" and any(offset < 0 for offset in offsets)


def replicates_badly(words: Request) -> bool:
    """Whether a real master's replica may end up with other data than the master."""
    # A BITFIELD that fails for overflow still lengthens its string, and is not passed on.
    may_overflow = words[0].upper() == b"BITFIELD" and b"FAIL" in map(bytes.upper, words)
    return may_overflow or has_negative_offset(words)


def after(words: Request, option: bytes) -> Iterator[bytes]:
    return (value for name, value in pairwise(words) if name.upper() == option)


def number(word: bytes) -> float:
    """The most generous reading of a word, which is NaN if it has none."""
    try:
        return float.fromhex(word.decode()) if b"x" in word else float(word)
    except (ValueError, OverflowError):
        return float("nan")
