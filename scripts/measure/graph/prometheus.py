"""Runs Prometheus on a free loopback port, with its data in a temporary folder, and queries it."""

import json
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlencode
from urllib.request import ProxyHandler, build_opener

from measure import binaries, servers
from measure.program import Failure
from measure.resp import PATIENCE_SECONDS

STEP_SECONDS = 1
_CONFIG = binaries.ROOT / "packaging/prometheus.yml"


class Series(NamedTuple):
    labels: dict[str, str]
    # Seconds since the start of the range, and the value then.
    points: list[tuple[float, float]]


class Prometheus(NamedTuple):
    port: int

    def history(self, query: str, start: float, end: float) -> list[Series]:
        terms = urlencode({"query": query, "start": start, "end": end, "step": STEP_SECONDS})
        address = f"http://127.0.0.1:{self.port}/api/v1/query_range?{terms}"
        with build_opener(ProxyHandler({})).open(address, timeout=PATIENCE_SECONDS) as response:
            found = json.load(response)["data"]["result"]
        return [
            Series(each["metric"], [(when - start, float(value)) for when, value in each["values"]])
            for each in found
        ]


@contextmanager
def scraping(binary: Path, metrics_port: int) -> Iterator[Prometheus]:
    """It has scraped the port once by the time that this yields."""
    with tempfile.TemporaryDirectory(prefix="slotwise-prometheus-") as folder:
        prometheus, log = Prometheus(servers.free_port()), Path(folder, "log")
        Path(folder, "prometheus.yml").write_text(_config(metrics_port))
        flags = ["--config.file=prometheus.yml", "--storage.tsdb.path=data"]
        with log.open("wb") as output:
            process = subprocess.Popen(
                [binary, *flags, f"--web.listen-address=127.0.0.1:{prometheus.port}"],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                cwd=folder,
                preexec_fn=servers.confine(()),
            )
        try:
            if not _awaits_scrape(process, prometheus):
                raise Failure(f"Prometheus scraped nothing:\n{log.read_text()[-2000:]}")
            yield prometheus
        finally:
            process.kill()
            process.wait()


def _config(metrics_port: int) -> str:
    """The shipped file, with our port and a shorter interval."""
    text = _CONFIG.read_text()
    for old, new in [(":9379", f":{metrics_port}"), (": 15s", f": {STEP_SECONDS}s")]:
        if text.count(old) != 1:
            raise Failure(f"{_CONFIG} should have {old!r} once")
        text = text.replace(old, new)
    return text


def _awaits_scrape(process: subprocess.Popen[bytes], prometheus: Prometheus) -> bool:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while process.poll() is None and time.monotonic() < deadline:
        now = time.time()
        with suppress(OSError):
            if prometheus.history("up == 1", now, now):
                return True
        time.sleep(0.2)
    return False
