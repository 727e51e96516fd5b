"""Reads Prometheus metrics with the official parsers, from Slotwise and from the Redis exporter."""

import json
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple
from urllib.request import ProxyHandler, build_opener

from harness.resp import PATIENCE_SECONDS
from harness.servers import Server, free_port

_PARSER = ["/usr/bin/python3", "-I", str(Path(__file__).with_name("metrics_parser.py"))]


class Sample(NamedTuple):
    name: str
    labels: dict[str, str]
    value: float


class Page(NamedTuple):
    text: str
    samples: list[Sample]

    def values(self, name: str, **labels: str) -> list[float]:
        named = (sample for sample in self.samples if sample.name == name)
        return [sample.value for sample in named if labels.items() <= sample.labels.items()]

    def names(self) -> set[str]:
        return {sample.name for sample in self.samples}


class Exporter(NamedTuple):
    port: int
    log: Path

    def complaints(self) -> list[str]:
        return [line for line in self.log.read_text().splitlines() if "level=info" not in line]


def get(port: int, path: str) -> tuple[str, str]:
    """The content type and the body."""
    address = f"http://127.0.0.1:{port}{path}"
    with build_opener(ProxyHandler({})).open(address, timeout=PATIENCE_SECONDS) as response:
        return response.headers.get_content_type(), response.read().decode()


def scrape(port: int, until: Callable[[Page], bool] = lambda _: True) -> Page:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not until(page := _parse(*get(port, "/metrics"))):
        if time.monotonic() > deadline:
            raise TimeoutError(f"the condition never came to hold:\n{page.text}")
        time.sleep(0.05)
    return page


@contextmanager
def exporter(server: Server, *flags: str) -> Iterator[Exporter]:
    with tempfile.NamedTemporaryFile(prefix="slotwise-exporter-") as log:
        running = Exporter(free_port(), Path(log.name))
        command = ["prometheus-redis-exporter", f"-redis.addr=redis://127.0.0.1:{server.port}"]
        command += [f"-web.listen-address=127.0.0.1:{running.port}", *flags]
        process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log)
        try:
            _wait_until_ready(process, running)
            yield running
        finally:
            process.kill()
            process.wait()


def _parse(content_type: str, text: str) -> Page:
    samples = subprocess.check_output([*_PARSER, content_type], input=text.encode())
    return Page(text, [Sample(*sample) for sample in json.loads(samples)])


def _wait_until_ready(process: subprocess.Popen[bytes], running: Exporter) -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while process.poll() is None and time.monotonic() < deadline:
        with suppress(OSError):
            get(running.port, "/health")
            return
        time.sleep(0.01)
    raise RuntimeError(f"the exporter did not start:\n{running.log.read_text()}")
