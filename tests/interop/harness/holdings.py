"""All that a server holds, in a form that is equal for equal data on any server."""

import time
from collections.abc import Collection
from typing import NamedTuple, TypeAlias

from harness.contents import DATABASES, value_request
from harness.differential import clip, excerpt, first_difference
from harness.resp import Client, Reply, array, request
from harness.views import in_order

# A key that expires sooner may be there for one reader and gone for the next.
NEAR_MILLIS = 600_000
# What tells of a stream's layout, or of when a consumer last called. No log holds either.
UNLOGGED = (b"radix-tree-keys", b"radix-tree-nodes", b"seen-time", b"active-time")


class Holding(NamedTuple):
    kind: bytes
    deadline: int
    value: Reply

    def __str__(self) -> str:
        return f"{self.kind.decode()} until {self.deadline}: {self.value}"


Holdings: TypeAlias = dict[str, Holding]


def horizon() -> int:
    return int(time.time() * 1000) + NEAR_MILLIS


def read(client: Client, horizon: int) -> Holdings:
    """Leaves out the keys that expire before `horizon`."""
    libraries = client.call("FUNCTION", "LIST", "WITHCODE").items
    sources = array(library.fields()[b"library_code"] for library in libraries)
    holdings = {"functions": Holding(b"libraries", -1, in_order(sources))}
    for database in range(DATABASES):
        client.call("SELECT", database)
        keys = [key.data for key in client.call("KEYS", "*").items]
        deadlines = (int(at.data) for at in client.pipeline([(b"PEXPIRETIME", k) for k in keys]))
        pairs = zip(keys, deadlines, strict=True)
        lasting = {key: at for key, at in pairs if at == -1 or at > horizon}
        kinds = [kind.data for kind in client.pipeline([request("TYPE", key) for key in lasting])]
        values = client.pipeline(list(map(value_request, lasting, kinds)))
        for (key, deadline), kind, value in zip(lasting.items(), kinds, values, strict=True):
            holdings[f"{database} {key!r}"] = Holding(kind, deadline, plain(kind, value))
    return holdings


def assert_equal(expected: Holdings, actual: Holdings, name: str) -> None:
    assert len(expected) > 20
    lines = []
    for key in sorted(expected.keys() | actual.keys()):
        if expected.get(key) != actual.get(key):
            texts = [str(side.get(key)) for side in (expected, actual)]
            place = first_difference(*texts)
            lines += [key, *(f"    {excerpt(text, place)}" for text in texts)]
    if lines:
        raise AssertionError(clip([f"What was expected, and what {name} has:", *lines[:30]]))


def without_lag(holdings: Holdings) -> Holdings:
    """A group's lag is worked out and not stored, and versions differ in when they know it."""
    return {
        key: held._replace(value=without(held.value, [b"lag"])) if held.kind == b"stream" else held
        for key, held in holdings.items()
    }


def as_real_masters_pass_on(holdings: Holdings) -> Holdings:
    """Their replicas do not hear of every new consumer, count of reads or repeated delivery."""

    def reduced(group: Reply) -> Reply:
        fields = group.fields()
        pending = (array(entry.items[:2]) for entry in fields[b"pending"].items)
        return array([fields[b"name"], fields[b"last-delivered-id"], array(pending)])

    def stream(value: Reply) -> Reply:
        groups = map(reduced, value.fields()[b"groups"].items)
        return array([without(value, [b"groups"]), *groups])

    return {
        key: held._replace(value=stream(held.value)) if held.kind == b"stream" else held
        for key, held in holdings.items()
    }


def plain(kind: bytes, value: Reply) -> Reply:
    match kind:
        case b"set":
            return in_order(value)
        case b"hash":
            return in_order(value, 2)
        case b"zset":
            # Adding zero takes the sign from a zero, which not every encoding keeps.
            scores = ((member, float(score.data) + 0) for member, score in value.pairs())
            return array(Reply("$", b"%b %r" % (member.data, score)) for member, score in scores)
        case b"stream":
            return without(value, UNLOGGED)
    return value


def without(information: Reply, ignored: Collection[bytes]) -> Reply:
    def inner(name: Reply, value: Reply) -> Reply:
        is_nested = name.data in (b"groups", b"consumers")
        return value.with_items(without(it, ignored) for it in value.items) if is_nested else value

    pairs = (pair for pair in information.pairs() if pair[0].data not in ignored)
    return information.with_items(it for name, value in pairs for it in (name, inner(name, value)))
