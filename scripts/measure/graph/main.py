"""Runs Slotwise, Prometheus and `scripts/storm sawtooth` on free loopback ports, and draws the key
count that Prometheus recorded."""

import subprocess
import time
from argparse import ArgumentParser, Namespace
from pathlib import Path

from measure import binaries, servers, svg
from measure.graph.chart import Line, chart
from measure.graph.prometheus import STEP_SECONDS, Prometheus, scraping
from measure.program import Failure, real, say
from measure.storms.eviction import Limits

_LIMITS = Limits(keys=100, memory=0, ratio=0.4)
_SHARDS, _WRITES_PER_SECOND = 4, 4
_LIMIT_COLOUR = "#d9822b"


def main() -> None:
    options = _options()
    binary = binaries.find("prometheus", options.prometheus)
    if binary is None:
        raise Failure("prometheus is missing: install it, or name it with --prometheus")
    slotwise, metrics_port = binaries.slotwise(options.binary), servers.free_port()
    settings = _LIMITS.settings() | {"shards": str(_SHARDS), "metrics-port": str(metrics_port)}
    with servers.running(slotwise, settings) as server, scraping(binary, metrics_port) as recorder:
        start = time.time()
        _storm(server.port, options.seconds)
        lines = _lines(recorder, start, time.time())
    note = (
        f"slotwise_shard_keys, scraped every {STEP_SECONDS} s by Prometheus "
        f"{binaries.version(binary)}. {_WRITES_PER_SECOND} new keys a second, "
        f"keys-limit {_LIMITS.keys}, eviction-ratio {_LIMITS.ratio}, allkeys-lru."
    )
    options.output.write_text(chart("Keys under the eviction storm", lines, note))
    say(f"Wrote {options.output}")


def _storm(port: int, seconds: float) -> None:
    flags = {
        "port": port,
        "seconds": seconds,
        "rate": _WRITES_PER_SECOND,
        "keys-limit": _LIMITS.keys,
        "eviction-ratio": _LIMITS.ratio,
    }
    words = [f"--{name}={value}" for name, value in flags.items()]
    if subprocess.run([binaries.ROOT / "scripts/storm", "sawtooth", *words]).returncode != 0:
        raise Failure("the storm failed")


def _lines(recorder: Prometheus, start: float, end: float) -> list[Line]:
    (total,) = recorder.history("sum(slotwise_shard_keys)", start, end)
    (limit,) = recorder.history("slotwise_keys_limit", start, end)
    shards = recorder.history("slotwise_shard_keys", start, end)
    return [
        Line("keys-limit", _LIMIT_COLOUR, limit.points, is_dashed=True),
        Line("all shards", svg.COLOURS[0], total.points, width=2.5),
        *(
            Line(f"shard {shard.labels['shard']}", colour, shard.points)
            for shard, colour in zip(shards, svg.COLOURS[1:], strict=False)
        ),
    ]


def _options() -> Namespace:
    parser = ArgumentParser(prog="scripts/graph", description=__doc__)
    add = parser.add_argument
    add("--seconds", type=real(30, 3600), default=90, help="of the storm (%(default)s)")
    add("--binary", type=Path, help="the server to start, instead of a release build")
    add("--prometheus", type=Path, help="instead of the one on PATH")
    add("--output", type=Path, default=binaries.ROOT / "docs/sawtooth.svg", help="(%(default)s)")
    return parser.parse_args()
