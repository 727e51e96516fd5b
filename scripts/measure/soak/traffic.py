"""A mixed load whose data would outgrow any memory, and clients that leave at bad moments."""

from collections import deque
from contextlib import ExitStack
from random import Random

from measure.program import Failure
from measure.resp import Connection, Refusal, Word, describe, request

LONGEST_DEADLINE_MILLIS = 3000
_KEYS = 200_000
_PIPELINE = 100
_VISITORS = 40
_SCRIPT = (
    "redis.call('hset', KEYS[1], 'doc', cjson.encode{n = ARGV[1]}) "
    "return redis.call('incr', 'count:' .. ARGV[1] % 100)"
)

Command = tuple[Word, ...]


class Traffic:
    def __init__(self, port: int, stack: ExitStack) -> None:
        self.commands = self.visits = 0
        self._port = port
        self._random = Random(1)
        self._writers = [stack.enter_context(Connection(port)) for _ in range(4)]
        self._listener = stack.enter_context(Connection(port))
        self._listener.call("SUBSCRIBE", "news")
        self._visitors: deque[Connection] = deque()
        stack.callback(self.dismiss_visitors)

    def step(self) -> None:
        """One pipeline on each connection, a message that must arrive, and one more visitor."""
        pipelines = [self._pipeline() for _ in self._writers]
        for writer, commands in zip(self._writers, pipelines, strict=True):
            writer.send(b"".join(request(*command) for command in commands))
        for writer, commands in zip(self._writers, pipelines, strict=True):
            for command in commands:
                reply = writer.read()
                for part in reply if isinstance(reply, list) else [reply]:
                    if isinstance(part, Refusal):
                        raise Failure(f"{command[0]!s} got {describe(part)}")
            self.commands += len(commands)
        self._writers[0].call("PUBLISH", "news", self.commands)
        if (heard := self._listener.read()) != [b"message", b"news", b"%d" % self.commands]:
            raise Failure(f"the subscriber heard {describe(heard)}")
        self._visit()

    def dismiss_visitors(self, staying: int = 0) -> None:
        while len(self._visitors) > staying:
            self._visitors.popleft().__exit__()

    def _pipeline(self) -> list[Command]:
        return [command for _ in range(_PIPELINE) for command in self._commands()]

    def _commands(self) -> list[Command]:
        random = self._random
        key, other, few = random.randrange(_KEYS), random.randrange(_KEYS), random.randrange(50)
        value = random.randbytes(random.choice((8, 30, 100, 900, random.randrange(4000))))
        life = random.randrange(1, LONGEST_DEADLINE_MILLIS)
        choices: list[list[Command]] = [
            [("SET", f"s:{key}", value), ("GET", f"s:{other}")],
            [("SET", f"brief:{key}", value, "PX", life)],
            [("MSET", f"s:{key}", value, f"s:{other}", key), ("UNLINK", f"h:{other}")],
            [("HSET", f"h:{key}", few, value), ("HGETALL", f"h:{other}")],
            [("LPUSH", f"l:{few}", value), ("LTRIM", f"l:{few}", 0, 300)],
            [("SADD", f"set:{few}", key % 2000), ("SPOP", f"set:{other % 200}")],
            [("ZADD", f"z:{few}", key, other % 2000), ("ZRANGE", f"z:{few}", 0, 5)],
            [("XADD", f"x:{few}", "MAXLEN", "~", 200, "*", "f", value), ("PFADD", "seen", key)],
            [("MULTI",), ("INCR", f"n:{key}"), ("DECR", f"n:{other}"), ("EXEC",)],
            [("EVAL", _SCRIPT, 1, f"h:{key}", other)],
            [("EVAL", f"return {key}", 0)] if few == 0 else [("PUBLISH", f"room:{few}", value)],
        ]
        return random.choice(choices)

    def _visit(self) -> None:
        """A client that reads no reply, and is gone after a while with its work half done."""
        few, self.visits = self._random.randrange(50), self.visits + 1
        visits = [
            request("BLMOVE", f"l:{few}", f"l:{few // 2}", "LEFT", "RIGHT", 0),
            request("BLPOP", f"never:{self.visits}", "never", 0),
            request("XREAD", "BLOCK", 0, "STREAMS", f"x:{few}", "$"),
            request("WATCH", f"s:{few}", self.visits) + request("MULTI") + request("INCR", "n"),
            request("PSUBSCRIBE", "room:*", "__keyevent@0__:ev*", f"{self.visits}*"),
            request("HELLO", 3) + request("CLIENT", "TRACKING", "ON") + request("ZCARD", "z:1"),
            request("SET", "half", bytes(200_000))[:100_000],
        ]
        self._visitors.append(Connection(self._port))
        self._visitors[-1].send(self._random.choice(visits))
        self.dismiss_visitors(_VISITORS)
