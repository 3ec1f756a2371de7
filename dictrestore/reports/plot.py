"""PSNR against time, as inline SVG."""

import html
import math

from dictrestore.reports.report import Plot
from dictrestore.reports.text import printable

_WIDTH, _HEIGHT = 520, 320
_LEFT, _RIGHT, _TOP, _BOTTOM = 56, 400, 16, 276
_LINE = 14


def as_svg(plot: Plot) -> str:
    times, scores = zip(*plot.points.values(), strict=True)
    first = math.floor(math.log10(min(times)))
    last = max(math.ceil(math.log10(max(times))), first + 1)
    step = next((s for s in (0.1, 0.2, 0.5, 1, 2, 5) if max(scores) - min(scores) <= 6 * s), 20)
    low, high = math.floor(min(scores) / step), math.floor(max(scores) / step) + 1

    def across(exponent: float) -> float:
        return round(_LEFT + (_RIGHT - _LEFT) * (exponent - first) / (last - first), 1)

    def down(steps: float) -> float:
        return round(_BOTTOM - (_BOTTOM - _TOP) * (steps - low) / (high - low), 1)

    parts = []
    for exponent in range(first, last + 1):
        x = across(exponent)
        parts += [
            f'<path d="M{x} {_TOP}V{_BOTTOM}"/>',
            _text(x, _BOTTOM + 16, f"{10.0**exponent:g}"),
        ]
    for steps in range(low, high + 1):
        y = down(steps)
        parts += [
            f'<path d="M{_LEFT} {y}H{_RIGHT}"/>',
            _text(_LEFT - 6, y + 4, f"{steps * step:g}", "end"),
        ]
    parts.append(_text((_LEFT + _RIGHT) / 2, _HEIGHT - 8, "Seconds"))
    parts.append(f'<g transform="rotate(-90)">{_text(-(_TOP + _BOTTOM) / 2, 14, "PSNR (dB)")}</g>')
    # Names stand in a column at the right, in order of score, so that they never overlap.
    label_y = 0.0
    ranked = sorted(plot.points.items(), key=lambda point: -point[1][1])
    for rank, (name, (seconds, score)) in enumerate(ranked):
        x, y = across(math.log10(seconds)), down(score / step)
        label_y = max(min(y, _BOTTOM - _LINE * (len(ranked) - rank - 1)), label_y + _LINE)
        parts.append(f'<path class="leader" d="M{x} {y}L{_RIGHT + 6} {label_y}"/>')
        parts.append(
            f'<circle cx="{x}" cy="{y}" r="4"/>{_text(_RIGHT + 9, label_y + 4, name, "start")}'
        )
    return f'<svg role="img" viewBox="0 0 {_WIDTH} {_HEIGHT}">{"".join(parts)}</svg>'


def _text(x: float, y: float, text: str, anchor: str = "middle") -> str:
    return f'<text x="{x}" y="{y}" text-anchor="{anchor}">{html.escape(printable(text))}</text>'
