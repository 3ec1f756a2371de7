"""The loss of a cascade on one example, and its gradient by back-propagation."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dictrestore.cascade import Cascade, Step
from dictrestore.cascade.inference import conditioning_at, from_level, to_level
from dictrestore.core.arrays import Floats
from dictrestore.imaging.resample import add_sites, bordered, cut_sites

# Added to each mean squared error, so that crops which are nearly flat do not rule the loss.
_ERROR_FLOOR = 0.05


class Example(NamedTuple):
    """A cascade's input and its target: four crops, two by two, as one unshuffled picture."""

    degraded: Floats
    clean: Floats
    conditioning: Floats | None = None  # as `run_cascade` takes it
    units: Floats | float = 1.0  # multiplies the errors; 0 leaves a pixel out of the loss


# From a cascade's residual on an example: the loss, and its derivative by (degraded - residual).
Loss = Callable[[Floats, Example], tuple[float, Floats]]


class _Trace(NamedTuple):
    """What the backward pass needs of one step, in the letters of `cascade.weights`."""

    patches: Floats
    around: Floats  # m, for each 2x2 sites
    proposed: Floats  # u
    sizes: Floats  # |u|
    gates: Floats
    codes: Floats  # z


def log_error(residual: Floats, example: Example) -> tuple[float, Floats]:
    """Return the mean over crops of log(mean squared error + 0.05), and its derivative.

    The logarithm makes this the mean PSNR, but for its sign, scale and floor.
    """
    channels, height, _ = residual.shape
    errors = (example.degraded - residual - example.clean) * example.units
    errors = errors.reshape(channels, 2, height // 2, 2, -1)
    means = np.square(errors).mean(axis=(0, 2, 4), keepdims=True) + _ERROR_FLOOR
    slope = (errors * (2 / errors.size / means)).reshape(residual.shape)
    return float(np.log(means).mean()), slope * example.units


def loss_and_gradient(
    cascade: Cascade, example: Example, loss: Loss = log_error
) -> tuple[float, list[Step]]:
    """Return the cascade's loss on the example, and its gradient by each step's weights."""
    residual, traces = _forward(cascade, example)
    value, slope = loss(residual, example)
    return value, _backward(cascade, traces, slope)


def _forward(cascade: Cascade, example: Example) -> tuple[Floats, list[_Trace]]:
    """Return what `run_cascade` does, and what each step computed on the way."""
    residual, traces = example.degraded, []
    last: dict[int, _Trace] = {}
    parts: dict[int, Floats] = {}
    for step, level in zip(*cascade, strict=True):
        seen = to_level(residual, level)
        _, height, width = seen.shape
        patches = cut_sites(bordered(seen))
        proposed = step.analysis @ patches
        if level in last:
            proposed += last[level].codes
            around = _mean_around(bordered(_sum_quads(last[level].sizes, width)))
        else:
            around = np.zeros((len(step.gate), height // 2, width // 2), seen.dtype)
        if (maps := conditioning_at(example.conditioning, level)) is not None:
            around = np.concatenate([around, maps])
        sizes = np.abs(proposed)
        gates = step.gate @ sizes
        offsets = step.context @ around.reshape(len(around), -1) + step.bias
        _spread_quads(offsets.reshape(-1, *around.shape[1:]), gates)
        codes = proposed * gates.clip(0, 1, out=gates)
        last[level] = _Trace(patches, around, proposed, sizes, gates, codes)
        traces.append(last[level])
        part = add_sites(step.synthesis.T @ codes, width)[:, 1:-1, 1:-1] / 9
        residual = residual - from_level(part - parts.get(level, 0), level)
        parts[level] = part
    return residual, traces


def _backward(cascade: Cascade, traces: list[_Trace], slope: Floats) -> list[Step]:
    """Return the gradient of each step, given `slope`, the loss's derivative by the result.

    Each `by_x` is the derivative of the loss by x.
    """
    # A part is read by every step up to and including the one that replaces it.
    by_parts = dict.fromkeys(cascade.levels, slope)
    later: dict[int, tuple[Floats, Floats]] = {}
    gradients = []
    for step, level, trace in reversed(list(zip(*cascade, traces, strict=True))):
        patches, around, proposed, sizes, gates, codes = trace
        atoms, quads = len(step.gate), around.shape[2]
        by_patches = cut_sites(bordered(to_level(by_parts[level], level) / 9))
        by_codes = step.synthesis @ by_patches
        if level in later:
            by_codes += later[level][0]
        by_gates = by_codes * proposed
        by_gates *= (gates > 0) & (gates < 1)
        by_sizes = step.gate.T @ by_gates
        if level in later:
            _spread_quads(later[level][1], by_sizes)
        by_proposed = np.multiply(by_codes, gates, out=by_codes)
        by_proposed += _times_sign(by_sizes, proposed)
        by_offsets = _sum_quads(by_gates, 2 * quads).reshape(atoms, -1)
        by_around = (step.context[:, :atoms].T @ by_offsets).reshape(atoms, -1, quads)
        later[level] = by_proposed, _mean_around(bordered(by_around))
        gradients.append(
            Step(
                analysis=by_proposed @ patches.T,
                synthesis=codes @ by_patches.T,
                gate=by_gates @ sizes.T,
                context=by_offsets @ around.reshape(len(around), -1).T,
                bias=by_offsets.sum(axis=1, keepdims=True),
            )
        )
        by_seen = add_sites(step.analysis.T @ by_proposed, 2 * quads)[:, 1:-1, 1:-1]
        by_residual = from_level(by_seen, level)
        by_parts = {each: by - by_residual for each, by in by_parts.items() if each != level}
        by_parts[level] = -by_residual
    return gradients[::-1]


def _times_sign(values: Floats, signed: Floats) -> Floats:
    """Flip `values` in place where `signed` is negative. `np.sign` takes four times as long."""
    bits = values.view(f"i{values.itemsize}")
    bits ^= signed.view(bits.dtype) & np.iinfo(bits.dtype).min
    return values


def _sum_quads(values: Floats, width: int) -> Floats:
    """Return values (k, h w) at sites, summed over each 2x2 of them: (k, h / 2, w / 2)."""
    rows = values.reshape(-1, 2, width)
    pairs = (rows[:, 0] + rows[:, 1]).ravel()
    return (pairs[::2] + pairs[1::2]).reshape(len(values), -1, width // 2)


def _spread_quads(quads: Floats, values: Floats) -> None:
    """Add the adjoint of `_sum_quads` to `values`."""
    pairs = np.empty(2 * quads.size, quads.dtype)
    pairs[::2] = pairs[1::2] = quads.ravel()
    rows = values.reshape(-1, 2, 2 * quads.shape[2])
    rows += pairs.reshape(len(rows), 1, -1)


def _mean_around(padded: Floats) -> Floats:
    """Return the mean of the 6x6 sites around each 2x2, from `_sum_quads` with a border."""
    rows = padded[:, :-2] + padded[:, 1:-1]
    rows += padded[:, 2:]
    flat = rows.ravel()  # the border columns keep rows apart, so all shift in one call
    sums = np.empty_like(flat)
    np.add(flat[:-2], flat[1:-1], out=sums[:-2])
    sums[:-2] += flat[2:]
    return sums.reshape(rows.shape)[..., :-2] * (1 / 36)
