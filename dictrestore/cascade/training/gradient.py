"""The loss of a cascade on one example, and its gradient by back-propagation."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dictrestore.cascade import Cascade, Step
from dictrestore.cascade import steps as coder
from dictrestore.core.arrays import Floats
from dictrestore.imaging.pyramid import add_sites, bordered, cut_sites

# Added to each mean squared error, so that crops which are nearly flat do not rule the loss.
_ERROR_FLOOR = 0.05


class Example(NamedTuple):
    """Four crops, two by two, as one folded picture, in units of the damage done to each."""

    damaged: Floats
    clean: Floats
    conditioning: Floats | None = None  # as `run_cascade` takes them
    units: Floats | float = 1.0  # multiplies the errors, if `damaged` is in some other units


# From what a cascade leaves of an example: the loss, and its derivative by `damaged` less that.
Loss = Callable[[Floats, Example], tuple[float, Floats]]


class _Trace(NamedTuple):
    """What the backward pass needs of one step."""

    patches: Floats
    around: Floats
    shrunk: coder.Shrunk
    codes: Floats


def log_error(residual: Floats, example: Example) -> tuple[float, Floats]:
    """The mean over crops of log(mean squared error + 0.05).

    The logarithm makes this the mean PSNR, but for its sign, scale and floor.
    """
    channels, height, _ = residual.shape
    errors = (example.damaged - residual - example.clean) * example.units
    errors = errors.reshape(channels, 2, height // 2, 2, -1)
    means = np.square(errors).mean(axis=(0, 2, 4), keepdims=True) + _ERROR_FLOOR
    slope = (errors * (2 / errors.size / means)).reshape(residual.shape)
    return float(np.log(means).mean()), slope * example.units


def loss_and_gradient(
    cascade: Cascade, example: Example, loss: Loss = log_error
) -> tuple[float, list[Step]]:
    """The loss, and its gradient for each step."""
    residual, traces = _forward(cascade, example.damaged, example.conditioning)
    value, slope = loss(residual, example)
    return value, _backward(cascade, traces, slope)


def _forward(
    cascade: Cascade, unshuffled: Floats, conditioning: Floats | None
) -> tuple[Floats, list[_Trace]]:
    """`run_cascade` in one strip, keeping what each step computed."""
    residual, traces = unshuffled, []
    last: dict[int, _Trace] = {}
    parts: dict[int, Floats] = {}
    for step, level in zip(*cascade, strict=True):
        seen = coder.to_level(residual, level)
        _, height, width = seen.shape
        patches, before = cut_sites(bordered(seen)), last.get(level)
        if before is None:
            around = np.zeros((len(step.gate), height // 2, width // 2), unshuffled.dtype)
        else:
            around = coder.mean_around(bordered(coder.sum_quads(before.shrunk.sizes, width)))
        around = coder.with_conditioning(around, coder.conditioning_at(conditioning, level))
        shrunk = coder.shrink(step, patches, before.codes if before else None, around)
        last[level] = _Trace(patches, around, shrunk, shrunk.proposed * shrunk.gates)
        traces.append(last[level])
        part = add_sites(step.synthesis.T @ last[level].codes, width)[:, 1:-1, 1:-1] / 9
        residual = residual - coder.from_level(part - parts.get(level, 0), level)
        parts[level] = part
    return residual, traces


def _backward(cascade: Cascade, traces: list[_Trace], slope: Floats) -> list[Step]:
    """Each `by_x` is the derivative of the loss by x; `slope` is that by the result."""
    # A part is read by every step up to and including the one that replaces it.
    by_parts = dict.fromkeys(cascade.levels, slope)
    later: dict[int, tuple[Floats, Floats]] = {}
    gradients = []
    for step, level, trace in reversed(list(zip(*cascade, traces, strict=True))):
        proposed, sizes, gates = trace.shrunk
        atoms, quads = len(step.gate), trace.around.shape[2]
        by_patches = cut_sites(bordered(coder.to_level(by_parts[level], level) / 9))
        by_codes = step.synthesis @ by_patches
        if level in later:
            by_codes += later[level][0]
        by_gates = by_codes * proposed
        by_gates *= (gates > 0) & (gates < 1)
        by_sizes = step.gate.T @ by_gates
        if level in later:
            coder.spread_quads(later[level][1], by_sizes)
        by_proposed = np.multiply(by_codes, gates, out=by_codes)
        by_proposed += _times_sign(by_sizes, proposed)
        by_offsets = coder.sum_quads(by_gates, 2 * quads).reshape(atoms, -1)
        by_around = (step.context[:, :atoms].T @ by_offsets).reshape(atoms, -1, quads)
        later[level] = by_proposed, coder.mean_around(bordered(by_around))
        gradients.append(
            Step(
                analysis=by_proposed @ trace.patches.T,
                synthesis=trace.codes @ by_patches.T,
                gate=by_gates @ sizes.T,
                context=by_offsets @ trace.around.reshape(len(trace.around), -1).T,
                bias=by_offsets.sum(axis=1, keepdims=True),
            )
        )
        by_seen = add_sites(step.analysis.T @ by_proposed, 2 * quads)[:, 1:-1, 1:-1]
        by_residual = coder.from_level(by_seen, level)
        by_parts = {
            each: by_part - by_residual for each, by_part in by_parts.items() if each != level
        }
        by_parts[level] = -by_residual
    return gradients[::-1]


def _times_sign(values: Floats, signed: Floats) -> Floats:
    """Flip `values` in place where `signed` is negative. `np.sign` takes four times as long."""
    bits = values.view(f"i{values.itemsize}")
    bits ^= signed.view(bits.dtype) & np.iinfo(bits.dtype).min
    return values
