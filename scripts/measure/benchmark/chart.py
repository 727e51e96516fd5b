"""A suite's chart in SVG: a row of bars for each case, and a column for each measure."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from measure import svg
from measure.benchmark.results import Contender, Results, Row, Sample
from measure.svg import MARGIN

_PEERS = ["#d9822b", "#8f98a3"]
_LABEL_WIDTH, _COLUMN_WIDTH, _LONGEST_BAR = 180, 228, 150
_BAR_PITCH, _CASE_GAP, _LEGEND_PITCH, _LEGEND_COLUMNS = 16, 16, 170, 5


class Measure(NamedTuple):
    title: str
    hint: str
    read: Callable[[Sample], float]
    # The names of its unit, and of a thousand and a million of them.
    units: tuple[str, str, str]

    def label(self, value: float) -> str:
        power = (value >= 999.5) + (value >= 999_500)
        value /= 1000**power
        return f"{value:.{(value < 99.95) + (value < 9.995)}f}{self.units[power]}"


_MEASURES = [
    Measure("Commands per second", "more", lambda s: s.commands_per_second, ("", "k", "M")),
    Measure("CPU per command", "less", lambda s: s.cpu_ns_per_command, (" ns", " µs", " ms")),
    Measure("Latency, p99", "less", lambda s: s.p99_ms * 1000, (" µs", " ms", " s")),
]
_WIDTH = 2 * MARGIN + _LABEL_WIDTH + len(_MEASURES) * _COLUMN_WIDTH


def chart(results: Results, notes: list[str]) -> str:
    colours = _colours(results.contenders)
    shapes = list(_legend(colours))
    top = 86 + (len(colours) - 1) // _LEGEND_COLUMNS * 20
    for column, measure in enumerate(_MEASURES):
        shapes.append(svg.text(_left(column), top, measure.title, weight=600))
        shapes.append(svg.text(_left(column), top + 15, f"{measure.hint} is better", size=11))
    top += 24
    for case in results.samples:
        shapes += _case(case, results.rows(case), colours, top)
        top += len(colours) * _BAR_PITCH + _CASE_GAP
    shapes.append(_rule(top))
    for note in ["Each group of bars has its own scale, from zero.", *notes]:
        top += 17
        shapes.append(svg.text(MARGIN, top, note, size=11))
    return svg.document(results.title, _WIDTH, top + MARGIN, shapes)


def _colours(contenders: list[Contender]) -> dict[str, str]:
    colours: dict[str, str] = {}
    for is_peer, palette in [(False, svg.COLOURS), (True, _PEERS)]:
        names = [each.name for each in contenders if each.is_peer == is_peer]
        colours |= {name: palette[index % len(palette)] for index, name in enumerate(names)}
    return colours


def _legend(colours: dict[str, str]) -> Iterator[str]:
    for index, (name, colour) in enumerate(colours.items()):
        line, column = divmod(index, _LEGEND_COLUMNS)
        x, y = MARGIN + column * _LEGEND_PITCH, 42 + line * 20
        yield svg.bar(x, y, 12, colour)
        yield svg.text(x + 18, y + 11, name)


def _case(name: str, rows: list[Row], colours: dict[str, str], top: int) -> Iterator[str]:
    yield _rule(top)
    yield svg.text(MARGIN, top + (len(rows) * _BAR_PITCH + _CASE_GAP) / 2 + 5, name, weight=600)
    for column, measure in enumerate(_MEASURES):
        values = [measure.read(row.median) for row in rows]
        for index, (row, value) in enumerate(zip(rows, values, strict=True)):
            y = top + _CASE_GAP / 2 + 2 + index * _BAR_PITCH
            length = max(_LONGEST_BAR * value / (max(values) or 1), 1)
            yield svg.bar(_left(column), y, length, colours[row.contender.name])
            yield svg.text(_left(column) + length + 6, y + 10, measure.label(value), size=12)


def _left(column: int) -> int:
    return MARGIN + _LABEL_WIDTH + column * _COLUMN_WIDTH


def _rule(y: float) -> str:
    return svg.rule(MARGIN, _WIDTH - MARGIN, y)
