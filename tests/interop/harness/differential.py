"""Plays requests on the servers under test and on real ones, and compares as it goes.

The references take a batch first, one request at a time. So when a request may have left the
servers in different states, because each made its own choice or the references disagree, a repair
can be put right after it. The subjects then get the batch with its repairs in one write, and never
wait between requests. Nothing that is sent depends on a subject's replies.
"""

import math
import random
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from itertools import filterfalse, islice
from typing import NamedTuple, Self

from harness import contents, differences, table, views, workload
from harness.resp import Client, Reply, Request, request, show
from harness.servers import Server

BATCH_SIZES = [1, 2, 7, 30, 150]
HISTORY_LINES = 25
LINE_CHARACTERS = 600


class Mismatch(AssertionError):
    pass


class Step(NamedTuple):
    probe: views.Probe
    theirs: list[Reply]
    repairs: list[Request]


class Comparison:
    def __init__(
        self, subjects: Sequence[Server], references: Sequence[Server], protocol: int = 2
    ) -> None:
        self._stack = ExitStack()
        self._subjects, self._references = (
            {server: self._stack.enter_context(server.client(protocol)) for server in servers}
            for servers in (subjects, references)
        )
        self._surveyor = next(iter(self._references.values()))
        self._writers = table.writers(self._surveyor)
        self._history: list[Request] = []
        # No two servers have run one request further apart in time than this.
        self._margin_millis = 0

    def play(self, batch: Iterable[Request]) -> None:
        start = time.monotonic()
        steps = [self._ask_references(words) for words in batch]
        sent = [words for step in steps for words in step.probe.requests + step.repairs]
        answers = {
            server: self._ask_subject(server, client, steps, sent)
            for server, client in self._subjects.items()
        }
        elapsed_millis = math.ceil((time.monotonic() - start) * 1000)
        self._margin_millis = max(self._margin_millis, elapsed_millis + 2)
        for place, step in enumerate(steps):
            for server, replies in answers.items():
                self._check(server, step, replies[place])
            self._history += [step.probe.requests[0], *step.repairs]

    def compare_contents(self, with_encodings: bool = False) -> None:
        """Compares every key of every database, and goes back to the first database."""
        self.play([*contents.survey(self._surveyor, with_encodings), request("SELECT", 0)])

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def _ask_references(self, words: Request) -> Step:
        probe = views.probe(words)
        try:
            pending = [client.pipeline(probe.requests) for client in self._references.values()]
            theirs = [probe.observe(replies) for replies in pending]
        except OSError as error:
            raise Mismatch(self._report(words, [f"a reference failed: {error}"])) from None
        if words[0].upper() in self._writers and differences.have_forked(theirs):
            repairs = [request("DEL", words[1:])]
        else:
            repairs = views.repair(words, theirs[0]) + differences.repair(words, theirs[0])
        for client in self._references.values() if repairs else ():
            list(client.pipeline(repairs))
        return Step(probe, theirs, repairs)

    def _ask_subject(
        self, server: Server, client: Client, steps: list[Step], sent: list[Request]
    ) -> list[list[Reply]]:
        answers: list[list[Reply]] = []
        try:
            replies = client.pipeline(sent)
            for step in steps:
                answers.append(list(islice(replies, len(step.probe.requests))))
                list(islice(replies, len(step.repairs)))
        except OSError as error:
            unanswered = [show(step.probe.requests[0]) for step in steps[len(answers) :]]
            lines = [f"{server.name} failed: {error}", *server.log().splitlines()[-HISTORY_LINES:]]
            raise Mismatch(clip([*lines, "Unanswered:", *unanswered])) from None
        return answers

    def _check(self, server: Server, step: Step, replies: list[Reply]) -> None:
        words = step.probe.requests[0]
        try:
            ours = step.probe.observe(replies)
        except ValueError:
            ours = Reply("misshapen", items=tuple(replies))
        case = differences.Case(words, ours, step.theirs, self._margin_millis)
        if not differences.is_right(case):
            named = zip([server, *self._references], [ours, *step.theirs], strict=True)
            start = first_difference(str(ours), str(step.theirs[-1]))
            lines = [f"{server.name:>20}: {excerpt(str(reply), start)}" for server, reply in named]
            raise Mismatch(self._report(words, lines))

    def _report(self, words: Request, findings: list[str]) -> str:
        names = {word for word in words[1:] if b":" in word} or set(words[1:2])
        related = [show(earlier) for earlier in self._history if not names.isdisjoint(earlier)]
        heading = "The latest requests that name the same keys:"
        return clip([show(words), *findings, heading, *related[-HISTORY_LINES:]])


def play_round(comparison: Comparison, seed: int, focus: str | None, length: int) -> None:
    """Plays a workload on empty servers, in batches of many sizes, and compares what is left."""
    comparison.play([request("FLUSHALL"), *workload.settings(seed)])
    requests = islice(comparable_requests(seed, focus), length)
    sizes = random.Random(seed)
    while batch := list(islice(requests, sizes.choice(BATCH_SIZES))):
        comparison.play(batch)
    comparison.compare_contents(with_encodings=True)


def comparable_requests(seed: int, focus: str | None = None) -> Iterator[Request]:
    return filterfalse(differences.is_withheld, workload.requests(seed, focus))


def first_difference(one: str, other: str) -> int:
    pairs = enumerate(zip(one, other, strict=False))
    return next((place for place, (a, b) in pairs if a != b), min(len(one), len(other)))


def excerpt(text: str, place: int) -> str:
    start = place - LINE_CHARACTERS // 3
    return text if start <= 0 else f"... {text[start:]}"


def clip(lines: list[str]) -> str:
    return "\n".join(
        line if len(line) <= LINE_CHARACTERS else f"{line[:LINE_CHARACTERS]} ..." for line in lines
    )
