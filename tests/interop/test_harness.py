"""The comparison notices what is wrong, and passes over only what Redis leaves open."""

from itertools import islice

import pytest

from harness import servers, views, workload
from harness.differences import Case, is_right
from harness.differential import Comparison, Mismatch
from harness.resp import Reply, array, request


def reply(value):
    match value:
        case list():
            return array(map(reply, value))
        case int():
            return Reply(":", b"%d" % value)
    return Reply("$", value.encode())


def passes(line, ours, theirs):
    """`ours` and `theirs` are the replies to the request and to the reads that follow it."""
    words = request(line.split())
    ours, theirs = (views.probe(words).observe(map(reply, each)) for each in (ours, theirs))
    return is_right(Case(words, ours, [theirs], margin_millis=10))


ABC = ["a", "b", "c"]
PAIRS = ["f", "1", "g", "2"]


@pytest.mark.parametrize(
    ("line", "theirs", "right", "wrong"),
    [
        ("KEYS *", [ABC], [ABC[::-1]], [[*ABC, "a"]]),
        ("SRANDMEMBER k", ["a", ABC], ["b", ABC], ["x", ABC]),
        ("SRANDMEMBER k 2", [["a", "b"], ABC], [["c", "a"], ABC], [["a", "a"], ABC]),
        ("SRANDMEMBER k -2", [["a", "b"], ABC], [["a", "a"], ABC], [["a"], ABC]),
        (
            "HRANDFIELD k 1 WITHVALUES",
            [["f", "1"], PAIRS],
            [["g", "2"], PAIRS],
            [["g", "1"], PAIRS],
        ),
        ("SPOP k", ["a", ["b", "c"]], ["c", ["a", "b"]], ["c", ["b", "c"]]),
        (
            "HGETALL k",
            [PAIRS, "hashtable"],
            [["g", "2", "f", "1"], "hashtable"],
            [["g", "1", "f", "2"], "hashtable"],
        ),
        ("HKEYS k", [ABC, "listpack"], [ABC, "listpack"], [ABC[::-1], "listpack"]),
        (
            "SCAN 0",
            [["0", ABC], ["0", ABC]],
            [["7", ["b"]], ["0", ABC]],
            [["0", ["b"]], ["0", ABC]],
        ),
        ("PTTL k", [5000], [4990], [4989]),
        ("PTTL k", [-1], [-1], [-2]),
        ("STRLEN k", [1], [1], ["1"]),
    ],
)
def test_a_view_tells_right_from_wrong(line, theirs, right, wrong):
    assert passes(line, right, theirs)
    assert not passes(line, wrong, theirs)


@pytest.mark.parametrize("damage", ["SET k other", "PEXPIREAT k 9999999999999", "COPY k k DB 9"])
def test_a_difference_in_contents_is_found(start, damage):
    subject, reference = start(servers.redis()), start(servers.redis())
    with Comparison([subject], [reference]) as comparison, subject.client() as intruder:
        comparison.play([request("SET", "k", "value")])
        comparison.compare_contents()
        intruder.call(damage.split())
        with pytest.raises(Mismatch):
            comparison.compare_contents()


def test_a_seed_fixes_the_workload():
    first, again, other = (list(islice(workload.requests(seed), 500)) for seed in (1, 1, 2))
    assert first == again != other
