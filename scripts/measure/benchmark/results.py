"""Samples, their medians, and Slotwise's ratios to the better peer."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from statistics import median
from typing import NamedTuple


class Contender(NamedTuple):
    name: str
    binary: Path
    settings: Mapping[str, str]
    is_peer: bool


class Sample(NamedTuple):
    commands_per_second: float
    p50_ms: float
    p99_ms: float
    cpu_ns_per_command: float


class Row(NamedTuple):
    """Above 1, a ratio says that Slotwise is ahead. Peers have none."""

    contender: Contender
    median: Sample
    throughput_ratio: float | None = None
    cpu_ratio: float | None = None


@dataclass
class Results:
    """One suite's. The samples are by case, then by contender's name, then by round."""

    title: str
    contenders: list[Contender]
    samples: dict[str, dict[str, list[Sample]]] = field(default_factory=dict)

    def add(self, case: str, contender: Contender, sample: Sample) -> None:
        self.samples.setdefault(case, {}).setdefault(contender.name, []).append(sample)

    def rows(self, case: str) -> list[Row]:
        rows = [Row(each, _median(self.samples[case][each.name])) for each in self.contenders]
        peers = [row.median for row in rows if row.contender.is_peer]
        if not peers:
            return rows
        fastest = max(peer.commands_per_second for peer in peers)
        cheapest = min(peer.cpu_ns_per_command for peer in peers)
        return [
            row
            if row.contender.is_peer
            else row._replace(
                throughput_ratio=row.median.commands_per_second / fastest,
                cpu_ratio=cheapest / row.median.cpu_ns_per_command,
            )
            for row in rows
        ]


def _median(samples: list[Sample]) -> Sample:
    return Sample(*map(median, zip(*samples, strict=True)))
