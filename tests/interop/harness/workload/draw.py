"""The words that requests are made of.

Keys and members come from small pools, so that requests meet each other's data. Every kind of
number is mostly plain, sometimes at an edge of its range, and sometimes no number at all.
"""

import random
from collections.abc import Callable
from typing import TypeAlias, TypeVar

from harness.resp import Request, Words, request

T = TypeVar("T")
Generator: TypeAlias = Callable[["Draw"], Words]

# Each pool spreads over four shards and has two keys that share a slot.
KEYS: dict[str, list[Words]] = {
    pool: [f"{pool}:1", f"{pool}:2", f"{pool}:3", f"{{{pool}:1}}b", odd]
    for pool, odd in {
        "string": b"",
        "list": b"list\r\n\x00",
        "hash": b"hash \xff{}",
        "set": b"set*[",
        "zset": b"z" * 130,
        "stream": b"log\x00stream",
        "bits": b"{bits",
        "hll": b"hll\xc3\xa9",
        "geo": b"geo\n",
    }.items()
}
EDGE_INTEGERS = [
    (sign << bits) + offset
    for bits in (31, 32, 62, 63)
    for sign in (1, -1)
    for offset in (-1, 0, 1)
]
# The integers at which a packed encoding needs more bytes.
WIDTH_INTEGERS = [
    (sign << bits) + offset
    for bits in (7, 12, 15, 23, 31, 63)
    for sign in (1, -1)
    for offset in (-1, 0)
]
NOT_INTEGERS: list[Words] = [
    "",
    "x",
    "1.5",
    "1e2",
    " 1",
    "1 ",
    "+1",
    "01",
    "-0",
    "-",
    "0x10",
    "1\0",
    2**64,
]
EDGE_FLOATS: list[Words] = [
    *["inf", "+inf", "-inf", "Infinity", "-0", "0.0", ".5", "5.", "+3", "1E3", "0x1p4", "007"],
    *["1e308", "-1e308", "1.7976931348623157e308", "5e-324", "1e-7", "1e15", "1e17", "1e21"],
    *[2**53, 2**53 + 1, 2**63, -(2**63)],
    *["0.30000000000000004", "123456789.123456789"],
]
NOT_FLOATS = ["nan", "-nan", "", "x", " 1", "1 ", "1e", "1e400", "1e-400", "1e5000", "1,5", "1\0"]
ODD_MEMBERS = [b"", b"\x00", b"a\x00b", b"\xff\xfe", b"a b", b"\r\n", b"A", b"aa", b"ab", b"*"]
PATTERNS = [
    *["*", "?", "??", "", "a*", "*1", "*:[12]", "[a-d]", "[^a-d]*", "[d-a]", "m1*", "s*t*"],
    *["\\*", "*\\", "[", "[]", "[a", "*[\\[]", "**a", "{*}?", "-*", "a", "*\0*"],
]


class Family:
    """Rows of (names of commands, how often each is sent, the generator of its arguments)."""

    def __init__(self, pool: str | None, *rows: tuple[str, int, Generator]) -> None:
        self.pool = pool
        self.generators = {name: make for names, _, make in rows for name in names.split()}
        self.weighted_names = [name for names, weight, _ in rows for name in names.split() * weight]


class Draw(random.Random):
    def __init__(self, seed: str) -> None:
        super().__init__(seed)
        self.pool: str | None = None
        self.preparations: list[Request] = []
        # The milliseconds of the newest stream ID.
        self.stream_time = 1

    def prepare(self, *words: Words) -> None:
        """Sends a request, undamaged, ahead of the one being made."""
        self.preparations.append(request(words))

    def chance(self, probability: float) -> bool:
        return self.random() < probability

    def pick(self, *choices: Words) -> Words:
        return self.choice(choices)

    def maybe(self, *words: Words, chance: float = 0.5) -> Words:
        return words if self.chance(chance) else None

    def options(self, *options: Words, chance: float = 0.35) -> list[Words]:
        """Some of the options, in any order."""
        return [option for option in self.sample(options, len(options)) if self.chance(chance)]

    def several(self, make: Callable[[], T], most: int = 4) -> list[T]:
        return [make() for _ in range(self.randint(1, most))]

    def key(self, pool: str | None = None) -> Words:
        """Mostly a key of the family's type."""
        pool = pool or self.pool
        if self.chance(0.03):
            return "missing"
        if pool is None or self.chance(0.04):
            pool = self.choice(list(KEYS))
        return self.choice(KEYS[pool])

    def some_keys(self) -> list[Words]:
        return self.several(self.key)

    def counted(self, words: list[Words]) -> Words:
        """The words after their number, which is sometimes wrong."""
        return [self.integer(-1, 5) if self.chance(0.06) else len(words), words]

    def integer(self, low: int, high: int) -> Words:
        if self.chance(0.9):
            return self.randint(low, high)
        return self.choice(EDGE_INTEGERS) if self.chance(0.7) else self.choice(NOT_INTEGERS)

    def index(self) -> Words:
        return self.integer(-6, 6) if self.chance(0.8) else self.integer(-200, 200)

    def index_range(self) -> Words:
        if self.chance(0.4):
            return [self.randint(0, 2), self.randint(-3, -1)]
        return [self.index(), self.index()]

    def count(self) -> Words:
        return self.integer(1, 4) if self.chance(0.75) else self.pick(-1, 0, 0, 10, 40, 1000)

    def signed_count(self) -> Words:
        return self.integer(-6, 6) if self.chance(0.8) else self.integer(-200, 200)

    def number(self) -> Words:
        """A floating-point argument."""
        if self.chance(0.85):
            return self.pick(self.randint(-3, 6), self.randint(-30, 60) / 10, self.randint(0, 3))
        if self.chance(0.3):
            return self.uniform(-1, 1) * 10.0 ** self.randint(-12, 22)
        return self.choice(EDGE_FLOATS) if self.chance(0.75) else self.choice(NOT_FLOATS)

    def member(self) -> Words:
        roll = self.random()
        if roll < 0.5:
            return self.choice("abcdefgh")
        if roll < 0.75:
            return self.randint(-2, 9)
        if roll < 0.85:
            return self.choice(ODD_MEMBERS)
        if roll < 0.92:
            return f"m{self.randrange(150)}"
        if roll < 0.98:
            return self.choice(WIDTH_INTEGERS) if self.chance(0.7) else self.choice(NOT_INTEGERS)
        return "x" * self.choice([8, 9, 63, 64, 65])

    def members(self) -> list[Words]:
        """Mostly a few, but sometimes enough to cross a default threshold."""
        if self.chance(0.97):
            return self.several(self.member, 5)
        prefix = self.pick("", "m")
        return [f"{prefix}{n}" for n in range(self.choice([20, 20, 125, 128, 129, 510, 513]))]

    def value(self) -> Words:
        roll = self.random()
        if roll < 0.55:
            return self.member()
        if roll < 0.75:
            return self.number()
        if roll < 0.8:
            return self.choice(EDGE_INTEGERS)
        if roll < 0.99:
            return self.randbytes(self.choice([1, 3, 8, 20, 44, 45, 64, 65, 130]))
        return "v" * self.choice([4095, 4096, 9000])

    def timeout(self) -> Words:
        if self.chance(0.9):
            return self.pick("0.002", "2e-3")
        return self.pick("-1", "-0.5", "x", "", "nan", "1e400", "1e5000", 2**63)

    def pattern(self) -> str:
        return self.choice(PATTERNS)

    def scan(self, *options: Words) -> Words:
        cursor = 0 if self.chance(0.85) else self.integer(-1, 99)
        return [cursor, self.options(["MATCH", self.pattern()], ["COUNT", self.count()], *options)]

    def junk(self) -> Words:
        edge, word = self.choice(EDGE_INTEGERS), self.choice(NOT_INTEGERS)
        return self.pick("junk", "nan", "", 0, 1, -1, edge, word, self.key())
