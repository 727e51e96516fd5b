"""Clients that keep a server busy with every kind of write, while a test does something else."""

import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import count, filterfalse, islice
from typing import Self

from harness import differential, history, workload
from harness.replication import call, wait_until
from harness.resp import Request
from harness.servers import Server
from harness.workload import hazards

FOCI = [*workload.FAMILIES, None]
TURN_REQUESTS = 40
# The writers rest once they are this many turns ahead, so that a slow machine gets no more data.
MOST_TURNS_AHEAD = 4 * len(FOCI)


class Writers:
    """One client plays the workload as pipelines, transactions and scripts, and another blocks.

    Slotwise gets a second player, so that its cores write to the same keys at once.
    """

    def __init__(self, server: Server, label: str) -> None:
        self._server, self._label = server, label
        self._turns, self._awaited = 0, 0
        self._is_over = threading.Event()
        self._pool = ThreadPoolExecutor()
        players = range(2 if server.is_ours else 1)
        self._jobs = [self._pool.submit(self._play, index) for index in players]
        self._jobs.append(self._pool.submit(self._block))

    def wait(self, turns: int = len(FOCI)) -> None:
        """Lets so many more turns pass, each with another family of commands."""
        self._awaited = self._turns + turns
        wait_until(self._has_got_there, "the writers have got on", self._server)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._is_over.set()
        self._pool.shutdown()
        self._has_got_there()

    def _has_got_there(self) -> bool:
        for job in self._jobs:
            if job.done():
                job.result()
        return self._turns >= self._awaited

    def _each_turn(self, pause: float) -> Iterator[int]:
        for turn in count():
            while self._turns > self._awaited + MOST_TURNS_AHEAD and not self._is_over.wait(0.01):
                pass
            yield turn
            if self._is_over.wait(pause):
                return

    def _play(self, index: int) -> None:
        label = f"{self._label} {index}"
        sources = [self._requests(label, focus) for focus in FOCI]
        with self._server.client() as client:
            for turn in self._each_turn(0):
                source = sources[(turn + index * len(FOCI) // 2) % len(FOCI)]
                history.play(client, islice(source, TURN_REQUESTS), f"{label} {turn}")
                self._turns += 1

    def _block(self) -> None:
        for turn in self._each_turn(0.02):
            history.serve_blocked_clients(self._server)
            with self._server.client() as client:
                client.call("SELECT", history.ARCHIVE)
                client.call("RENAME", "feed", f"feed {self._label} {turn}")

    def _requests(self, label: str, focus: str | None) -> Iterator[Request]:
        seed = int.from_bytes(label.encode())
        if self._server.is_ours:
            return workload.requests(seed, focus, hazards.is_endless)
        return filterfalse(hazards.replicates_badly, differential.comparable_requests(seed, focus))


def prepare(master: Server, seed: int) -> list[str]:
    """Returns the flags of the one setting that decides the bytes of a value."""
    with master.client() as client:
        list(client.pipeline(workload.settings(seed)))
        history.load_functions(client)
    name, value = call(master, "CONFIG", "GET", "hll-sparse-max-bytes").items
    return [f"--{name.data.decode()}", value.data.decode()]
