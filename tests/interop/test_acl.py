"""ACL's replies, and the refusals that its rules lead to, are those of a real server."""

import shlex

import pytest

from harness import servers
from harness.resp import Reply, request, show

RULES = """
    +nope | -nope | +@nope | + | +get| | +config|nope | +config|get|hz | -select|0 | nonsense
    '~a b' | %X~a | allkeys ~a | allchannels &a | '&a b' | <none | #abc | !abc | (+get | (on)
    '(+get) x' | +get +set | +GET -get | +@all -@dangerous +info | +config|get +config -config|set
    +select|0 | +@hash +@set -@hash | %R~a %W~b %RW~c %r~d %W~d | &a &b &a | allkeys allchannels
    (+get ~a) (+set %W~b &c) | (+get) clearselectors | >a >b <a | >a nopass | on >a ~a +get reset
"""

SCRIPT = """
    ACL WHOAMI | ACL USERS | ACL GETUSER nobody | ACL CAT | ACL CAT nope | ACL CAT a b
    ACL GENPASS 0 | ACL GENPASS x | ACL LOG x | ACL LOG 1 2 | ACL LOG -1 | ACL SETUSER 'a b'
    ACL DELUSER default | ACL DELUSER nobody | AUTH pw | AUTH a b c | AUTH nobody pw
    ACL SETUSER ann on >pw +@all -del -client|list %R~r* %W~w* ~a &news* (+del ~d)
    ACL DRYRUN nobody GET a | ACL DRYRUN ann nope | ACL DRYRUN ann GET | ACL DRYRUN ann GET a
    ACL DRYRUN ann GET w | ACL DRYRUN ann DEL a | ACL DRYRUN ann CLIENT LIST
    ACL DRYRUN ann PUBLISH other 1 | ACL DRYRUN ann SET w 1 GET | ACL DRYRUN ann LPOP w
    ACL DRYRUN ann BITFIELD r GET u8 0 | ACL DRYRUN ann ZUNIONSTORE w 2 r x
    ACL DRYRUN ann XREAD COUNT 1 STREAMS r x 0 0 | ACL DRYRUN ann EVAL 1 1 r
    ACL DRYRUN ann GEORADIUS r 0 0 1 km STORE r | ACL DRYRUN ann SORT r STORE w
    AUTH ann wrong | AUTH ann pw | ACL WHOAMI | GET r | GET w | SET w 1 | SET r 1 | DEL a | DEL d
    CLIENT LIST | PUBLISH news 1 | PUBLISH other 1 | SPUBLISH other 1 | PSUBSCRIBE news.*
    SORT a BY w* | SORT a BY nosort | SORT a GET w*
    MULTI | GET w | EXEC | MULTI | ACL SETUSER ann -get | GET a | EXEC
    EVAL 'return redis.pcall("set", "r", 1)' 0 | EVAL 'return redis.acl_check_cmd("set", "w", 1)' 0
    EVAL 'return redis.acl_check_cmd("get", "a")' 0 | ACL LOG 100
    ACL SETUSER ann -exec | MULTI | EXEC | CONFIG SET requirepass pw | RESET | GET a | HELLO 3
    MULTI | GET | AUTH wrong | AUTH pw | ACL WHOAMI | ACL DELUSER ann
"""


def steps(text):
    return [shlex.split(step) for line in text.strip().splitlines() for step in line.split(" | ")]


def requests():
    for rules in steps(RULES):
        yield request("ACL", "SETUSER", "bob", rules)
        yield request("ACL", "GETUSER", "bob")
        yield request("ACL", "DELUSER", "bob")
    yield from map(request, steps(SCRIPT))


def view(sent, reply):
    """Leaves out times, addresses, and the fields that the real servers do not share."""

    def only(record, names):
        fields = record.fields()
        return record.with_items(fields[name.encode()] for name in names.split())

    if sent[:2] == (b"ACL", b"LOG"):
        names = "count reason context object username"
        return reply.with_items(only(entry, names) for entry in reply.items)
    if sent[:2] == (b"ACL", b"GETUSER") and reply.items:
        names, fields = "commands keys channels", reply.fields()
        flags = [flag for flag in fields[b"flags"].items if b"sanitize" not in flag.data]
        selectors = [only(selector, names) for selector in fields[b"selectors"].items]
        return Reply("*", items=(only(reply, f"passwords {names}"), *flags, *selectors))
    return reply


@pytest.mark.parametrize(("shards", "protocol"), [(1, 2), (4, 3)])
def test_each_reply_is_that_of_a_real_server(start, references, shards, protocol):
    sent = list(requests())

    def play(server):
        with server.client(protocol) as client:
            # Redis 7.2 drops the reply to a failed AUTH in a pipeline.
            return [view(words, *client.pipeline([words])) for words in sent]

    replies = [play(server) for server in [start(servers.slotwise(shards)), *references]]
    faults = [
        f"{show(words)}: {ours}, not {' or '.join(map(str, theirs))}"
        for words, ours, *theirs in zip(sent, *replies, strict=True)
        if ours not in theirs
    ]
    assert not faults, "\n".join(faults)
