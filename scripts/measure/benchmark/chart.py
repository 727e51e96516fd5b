"""A suite's chart in SVG: a row of bars for each case, and a column for each measure.

It has no background, and only middle tones, so that it reads on a light page and on a dark one.
"""

from collections.abc import Callable, Iterator
from html import escape
from typing import NamedTuple

from measure.benchmark.results import Contender, Results, Row, Sample

_INK = "#747d89"
_OURS = ["#2f81f7", "#1aa89a", "#9a6ef0", "#3c9f46", "#d65db1", "#49b3e0"]
_PEERS = ["#d9822b", "#8f98a3"]
_MARGIN, _LABEL_WIDTH, _COLUMN_WIDTH, _LONGEST_BAR = 12, 180, 228, 150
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
_WIDTH = 2 * _MARGIN + _LABEL_WIDTH + len(_MEASURES) * _COLUMN_WIDTH


def chart(results: Results, notes: list[str]) -> str:
    colours = _colours(results.contenders)
    shapes = [_text(_MARGIN, 26, results.title, size=17, weight=600), *_legend(colours)]
    top = 86 + (len(colours) - 1) // _LEGEND_COLUMNS * 20
    for column, measure in enumerate(_MEASURES):
        shapes.append(_text(_left(column), top, measure.title, weight=600))
        shapes.append(_text(_left(column), top + 15, f"{measure.hint} is better", size=11))
    top += 24
    for case in results.samples:
        shapes += _case(case, results.rows(case), colours, top)
        top += len(colours) * _BAR_PITCH + _CASE_GAP
    shapes.append(_rule(top))
    for note in ["Each group of bars has its own scale, from zero.", *notes]:
        top += 17
        shapes.append(_text(_MARGIN, top, note, size=11))
    height = top + _MARGIN
    opening = (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{_WIDTH}" height="{height}" '
        f'viewBox="0 0 {_WIDTH} {height}" role="img" fill="{_INK}" '
        'font-family="system-ui, Helvetica, Arial, DejaVu Sans, sans-serif">'
    )
    return "\n".join([opening, f"<title>{escape(results.title)}</title>", *shapes, "</svg>\n"])


def _colours(contenders: list[Contender]) -> dict[str, str]:
    colours: dict[str, str] = {}
    for is_peer, palette in [(False, _OURS), (True, _PEERS)]:
        names = [each.name for each in contenders if each.is_peer == is_peer]
        colours |= {name: palette[index % len(palette)] for index, name in enumerate(names)}
    return colours


def _legend(colours: dict[str, str]) -> Iterator[str]:
    for index, (name, colour) in enumerate(colours.items()):
        line, column = divmod(index, _LEGEND_COLUMNS)
        x, y = _MARGIN + column * _LEGEND_PITCH, 42 + line * 20
        yield _bar(x, y, 12, colour)
        yield _text(x + 18, y + 11, name)


def _case(name: str, rows: list[Row], colours: dict[str, str], top: int) -> Iterator[str]:
    yield _rule(top)
    yield _text(_MARGIN, top + (len(rows) * _BAR_PITCH + _CASE_GAP) / 2 + 5, name, weight=600)
    for column, measure in enumerate(_MEASURES):
        values = [measure.read(row.median) for row in rows]
        for index, (row, value) in enumerate(zip(rows, values, strict=True)):
            y = top + _CASE_GAP / 2 + 2 + index * _BAR_PITCH
            length = max(_LONGEST_BAR * value / (max(values) or 1), 1)
            yield _bar(_left(column), y, length, colours[row.contender.name])
            yield _text(_left(column) + length + 6, y + 10, measure.label(value), size=12)


def _left(column: int) -> int:
    return _MARGIN + _LABEL_WIDTH + column * _COLUMN_WIDTH


def _bar(x: float, y: float, length: float, colour: str) -> str:
    return f'<rect x="{x:g}" y="{y:g}" width="{length:.1f}" height="12" rx="2" fill="{colour}"/>'


def _rule(y: float) -> str:
    return f'<path d="M{_MARGIN} {y + 0.5:g}H{_WIDTH - _MARGIN}" stroke="{_INK}" opacity=".3"/>'


def _text(x: float, y: float, words: str, size: int = 13, weight: int = 400) -> str:
    style = f'font-size="{size}" font-weight="{weight}"'
    return f'<text x="{x:.1f}" y="{y:.1f}" {style}>{escape(words)}</text>'
