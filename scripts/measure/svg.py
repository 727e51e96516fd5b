"""The parts that all charts share.

A chart has no background, and only middle tones, so that it reads on light and dark pages.
"""

from collections.abc import Iterable
from html import escape

INK = "#747d89"
COLOURS = ["#2f81f7", "#1aa89a", "#9a6ef0", "#3c9f46", "#d65db1", "#49b3e0"]
MARGIN = 12


def document(title: str, width: int, height: int, shapes: Iterable[str]) -> str:
    opening = (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" '
        f'viewBox="0 0 {width} {height}" role="img" fill="{INK}" '
        'font-family="system-ui, Helvetica, Arial, DejaVu Sans, sans-serif">'
    )
    heading = text(MARGIN, 26, title, size=17, weight=600)
    return "\n".join([opening, f"<title>{escape(title)}</title>", heading, *shapes, "</svg>\n"])


def bar(x: float, y: float, length: float, colour: str) -> str:
    return f'<rect x="{x:g}" y="{y:g}" width="{length:.1f}" height="12" rx="2" fill="{colour}"/>'


def rule(left: float, right: float, y: float) -> str:
    return f'<path d="M{left:g} {y + 0.5:g}H{right:g}" stroke="{INK}" opacity=".3"/>'


def text(
    x: float, y: float, words: str, size: int = 13, weight: int = 400, anchor: str = ""
) -> str:
    style = f'font-size="{size}" font-weight="{weight}"'
    style += f' text-anchor="{anchor}"' if anchor else ""
    return f'<text x="{x:.1f}" y="{y:.1f}" {style}>{escape(words)}</text>'
