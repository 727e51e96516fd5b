"""Series against time, in SVG."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from measure import svg
from measure.svg import MARGIN

_WIDTH, _LEFT, _RIGHT, _TOP, _BOTTOM = 860, 48, 836, 76, 336
_LEGEND_PITCH = 110


class Line(NamedTuple):
    name: str
    colour: str
    points: list[tuple[float, float]]
    width: float = 1.3
    is_dashed: bool = False


class Scale(NamedTuple):
    """Maps 0 to `start`, and `most` to `end`."""

    most: float
    start: float
    end: float

    def place(self, value: float) -> float:
        return self.start + (self.end - self.start) * value / self.most

    def ticks(self) -> range:
        power = 10 ** max(math.floor(math.log10(self.most / 10)), 0)
        step = next(power * factor for factor in (1, 2, 5, 10) if self.most / power / factor < 10)
        return range(0, math.floor(self.most) + 1, step)


def chart(title: str, lines: list[Line], note: str) -> str:
    points = [point for line in lines for point in line.points]
    across = Scale(max(1, *(round(seconds) for seconds, _ in points)), _LEFT, _RIGHT)
    up = Scale(max(1, *(value for _, value in points)), _BOTTOM, _TOP)
    shapes = list(_axes(across, up))
    for index, line in enumerate(lines):
        left = MARGIN + index * _LEGEND_PITCH
        shapes += [svg.bar(left, 42, 12, line.colour), svg.text(left + 18, 53, line.name)]
        shapes.append(_curve(line, across, up))
    shapes.append(svg.text(MARGIN, _BOTTOM + 46, note, size=11))
    return svg.document(title, _WIDTH, _BOTTOM + 46 + MARGIN, shapes)


def _axes(across: Scale, up: Scale) -> Iterator[str]:
    for value in up.ticks():
        yield svg.rule(_LEFT, _RIGHT, round(up.place(value)))
        yield svg.text(_LEFT - 8, up.place(value) + 4, f"{value:,}", size=12, anchor="end")
    for seconds in across.ticks():
        yield svg.text(across.place(seconds), _BOTTOM + 20, f"{seconds} s", 12, anchor="middle")


def _curve(line: Line, across: Scale, up: Scale) -> str:
    points = " ".join(f"{across.place(x):.1f},{up.place(y):.1f}" for x, y in line.points)
    style = f'fill="none" stroke="{line.colour}" stroke-width="{line.width:g}"'
    style += ' stroke-dasharray="6 4"' if line.is_dashed else ""
    return f'<polyline points="{points}" {style} stroke-linejoin="round"/>'
