"""The drawings of the HTML page, as inline SVG: PSNR against time, the objective, a noise map."""

import html
import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from dictrestore.reports.report import Plot, printable

Ticks = Mapping[Any, float]  # the label of each place along an axis

_MOST_TICKS = 6
_WIDTH, _HEIGHT = 520, 320
_LEFT, _RIGHT, _TOP, _BOTTOM = 72, 400, 16, 276
_LINE = 14
_MAP_SIDE = 144  # in pixels
# From no noise to the most in the frame. Each is lighter than the last, so they read in grey too.
_COLOURS = np.array([(20, 20, 60), (130, 40, 120), (235, 110, 60), (255, 240, 170)])


def as_svg(plot: Plot) -> str:
    """Return the plot as labelled points, with time on a logarithmic axis."""
    times, scores = zip(*plot.points.values(), strict=True)
    first = math.floor(math.log10(min(times)))
    powers = range(first, max(math.ceil(math.log10(max(times))), first + 1) + 1)
    across, down = {power: 10.0**power for power in powers}, _ticks(scores)
    # Names stand in a column at the right, in order of score, so that they never overlap.
    parts, label_y = [], 0.0
    ranked = sorted(plot.points.items(), key=lambda point: -point[1][1])
    for rank, (name, (seconds, score)) in enumerate(ranked):
        x, y = _x(math.log10(seconds), across), _y(score, down)
        label_y = max(min(y, _BOTTOM - _LINE * (len(ranked) - rank - 1)), label_y + _LINE)
        parts.append(f'<path class="leader" d="M{x} {y}L{_RIGHT + 6} {label_y}"/>')
        parts.append(f'<circle cx="{x}" cy="{y}" r="4"/>')
        parts.append(_text(_RIGHT + 9, label_y + 4, name, "start"))
    return _framed("".join(parts), across, "Seconds", down, "PSNR (dB)")


def objective_figure(objective: Sequence[float]) -> str:
    """Return a figure of the objective against the iteration; empty with under two values."""
    known = {step: value for step, value in enumerate(objective, 1) if math.isfinite(value)}
    if len(known) < 2:
        return ""
    across, down = _ticks([0, max(*known, _MOST_TICKS)]), _ticks(known.values())
    points = " ".join(f"{_x(step, across)},{_y(value, down)}" for step, value in known.items())
    drawing = _framed(f'<polyline points="{points}"/>', across, "Iteration", down, "Objective")
    return f'<figure class="plot">{drawing}</figure>'


def _ticks(values: Collection[float]) -> Ticks:
    """Return round, evenly spaced ticks from at or below the values to at or above them."""
    low, high = min(values), max(values)
    least = (high - low or abs(high) or 1) / _MOST_TICKS
    unit = 10 ** math.floor(math.log10(least))
    step = next(unit * factor for factor in (1, 2, 5, 10) if unit * factor >= least)
    first = math.floor(low / step)
    return {n * step: n * step for n in range(first, max(math.ceil(high / step), first + 1) + 1)}


def _x(value: float, ticks: Ticks) -> float:
    return round(float(np.interp(value, (min(ticks), max(ticks)), (_LEFT, _RIGHT))), 1)


def _y(value: float, ticks: Ticks) -> float:
    return round(float(np.interp(value, (min(ticks), max(ticks)), (_BOTTOM, _TOP))), 1)


def _framed(marks: str, across: Ticks, x_name: str, down: Ticks, y_name: str) -> str:
    """Return an SVG of `marks` on a grid with labelled axes."""
    parts = [_text((_LEFT + _RIGHT) / 2, _HEIGHT - 8, x_name)]
    parts.append(f'<g transform="rotate(-90)">{_text(-(_TOP + _BOTTOM) / 2, 12, y_name)}</g>')
    for place, label in across.items():
        x = _x(place, across)
        parts += [f'<path d="M{x} {_TOP}V{_BOTTOM}"/>', _text(x, _BOTTOM + 16, f"{label:g}")]
    for place, label in down.items():
        y = _y(place, down)
        parts.append(f'<path d="M{_LEFT} {y}H{_RIGHT}"/>')
        parts.append(_text(_LEFT - 6, y + 4, f"{label:g}", "end"))
    return f'<svg role="img" viewBox="0 0 {_WIDTH} {_HEIGHT}">{"".join(parts)}{marks}</svg>'


def _text(x: float, y: float, text: str, anchor: str = "middle") -> str:
    return f'<text x="{x}" y="{y}" text-anchor="{anchor}">{escaped(text)}</text>'


def escaped(text: str) -> str:
    """Return a user's text so that HTML and SVG show it as it is."""
    return html.escape(printable(text))


def noise_figure(across: Sequence[Sequence[float]]) -> str:
    """Return a map of a grid of sigmas, whose scale starts at 0 so that even noise looks even."""
    sigmas = np.array(across, float, ndmin=2)
    known = sigmas[np.isfinite(sigmas)]
    if not known.size:
        return ""
    (rows, columns), low, high = sigmas.shape, known.min(), known.max()
    cells = "".join(
        f'<rect x="{x}" y="{y}" width="1" height="1" fill="{_colour(sigma / (high or 1))}">'
        f"<title>{sigma:.3g}</title></rect>"
        for (y, x), sigma in np.ndenumerate(sigmas)
        if np.isfinite(sigma)
    )
    span = " to ".join(dict.fromkeys(f"{each:.3g}" for each in (low, high)))
    width = _MAP_SIDE * columns / max(rows, columns)
    scale = ", ".join(map(_colour, np.linspace(0, 1, len(_COLOURS))))
    return (
        f'<figure><svg role="img" aria-label="Map of the noise" shape-rendering="crispEdges" '
        f'style="display: block; width: {width:.0f}px" viewBox="0 0 {columns} {rows}">{cells}</svg>'
        f'<div class="scale" style="background: linear-gradient(to right, {scale})"></div>'
        f'<figcaption><div class="sides"><span>0</span><span>{high:.3g}</span></div>'
        f"noise across the whole frame: sigma {span}</figcaption></figure>"
    )


def _colour(share: float) -> str:
    stops = np.linspace(0, 1, len(_COLOURS))
    return "#" + "".join(f"{round(np.interp(share, stops, each)):02x}" for each in _COLOURS.T)
