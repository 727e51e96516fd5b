"""Runs `redis-benchmark` against the contenders in turn, each on a fresh server in every round."""

import csv
import math
import subprocess
import time
from dataclasses import dataclass
from pathlib import Path

from measure import servers
from measure.benchmark import machine
from measure.benchmark.results import Contender, Results, Sample
from measure.benchmark.suites import BARE_VALUE_BYTES, Case, Suite
from measure.program import Failure, say
from measure.resp import OK, Connection, bulk, describe

_FILL_BYTES = 256 * 1024
_RUN_SECONDS = 600
# The same for all, so that nobody drops connections that arrive together.
_COMMON_SETTINGS = {"tcp-backlog": "4096", "appendonly": "no"}


@dataclass
class Runner:
    tool: Path
    contenders: list[Contender]
    placement: machine.Placement
    rounds: int
    scale: float
    client_threads: int
    total_runs: int
    finished_runs: int = 0

    def run(self, suite: Suite) -> Results:
        results = Results(suite.title, self.contenders)
        for number in range(self.rounds):
            say(f"{suite.title}: round {number + 1} of {self.rounds}")
            first = number % len(self.contenders)
            for contender in self.contenders[first:] + self.contenders[:first]:
                try:
                    self._take_turn(suite, contender, results)
                except Failure as failure:
                    raise Failure(f"{contender.name}: {failure}") from failure
        return results

    def _take_turn(self, suite: Suite, contender: Contender, results: Results) -> None:
        settings = {**_COMMON_SETTINGS, **contender.settings, **suite.settings}
        with servers.running(contender.binary, settings, self.placement.server) as server:
            held = None
            for case in suite.cases:
                requests = case.scaled_requests(self.scale)
                if not case.keys or held != (case.keys, case.value_bytes):
                    _prepare(server.port, case, requests)
                held = (case.keys, case.value_bytes)
                sample = self._measure(server, case, requests)
                results.add(case.name, contender, sample)
                self.finished_runs += 1
                say(
                    f"{self.finished_runs / self.total_runs:5.0%}  {contender.name:<22}"
                    f"{case.name:<24}{sample.commands_per_second:>12,.0f}/s"
                    f"{sample.cpu_ns_per_command:>12,.0f} ns of CPU each"
                )

    def _measure(self, server: servers.Server, case: Case, requests: int) -> Sample:
        before, start = machine.thread_times(server.pid), time.monotonic()
        output = self._run_tool(server.port, case, requests)
        seconds = time.monotonic() - start
        nanoseconds = machine.nanoseconds_since(server.pid, before)
        try:
            (row,) = csv.DictReader(output.splitlines())
            rate, p50, p99 = (float(row[n]) for n in ("rps", "p50_latency_ms", "p99_latency_ms"))
        except (KeyError, TypeError, ValueError) as error:
            cause = "redis-benchmark gave no percentiles, as it does from version 6.2"
            raise Failure(f"{cause}: {output!r:.300}") from error
        # The tool counts whole milliseconds, and a tiny run may take none.
        rate = rate if math.isfinite(rate) else requests / seconds
        return Sample(rate, p50, p99, nanoseconds / requests)

    def _run_tool(self, port: int, case: Case, requests: int) -> str:
        options = {"-p": port, "-n": requests, "-P": case.pipeline, "-c": case.connections}
        options["-d"] = case.value_bytes
        if case.keys:
            options["-r"] = case.keys
        if (threads := min(self.client_threads, case.connections)) > 1:
            options["--threads"] = threads
        words = [str(word) for option in options.items() for word in option]
        try:
            run = subprocess.run(
                [self.tool, "-h", "127.0.0.1", *words, "--csv", *case.selection],
                stdin=subprocess.DEVNULL,
                capture_output=True,
                text=True,
                timeout=_RUN_SECONDS * max(self.scale, 1),
                preexec_fn=servers.confine(self.placement.client),
            )
        except subprocess.TimeoutExpired as error:
            raise Failure(f"{case.name} did not end in {error.timeout:.0f} seconds") from error
        if run.returncode != 0:
            raise Failure(f"redis-benchmark failed at {case.name}: {run.stderr.strip()[-500:]}")
        return run.stdout


def _prepare(port: int, case: Case, requests: int) -> None:
    """Leaves exactly the data that the case reads, under the names that the tool uses."""
    with Connection(port) as connection:
        connection.call("FLUSHALL", "SYNC")
        template = b"*3\r\n$3\r\nSET\r\n$16\r\nkey:%012d\r\n" + bulk(b"x" * case.value_bytes)
        step = max(_FILL_BYTES // len(template), 1)
        for start in range(0, case.keys, step):
            numbers = range(start, min(start + step, case.keys))
            connection.send(b"".join([template % number for number in numbers]))
            if mismatch := connection.compare([OK] * len(numbers)):
                raise Failure(f"SET got {describe(mismatch.reply)}")
        length = requests if case.pops else case.list_length
        for start in range(0, length, 1000):
            elements = [b"x" * BARE_VALUE_BYTES] * min(length - start, 1000)
            connection.call("RPUSH", "mylist", *elements)
