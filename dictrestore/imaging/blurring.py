"""Convolution with a PSF, where only some of the blurred samples were measured.

The FFT wraps around, and a picture does not. So a picture is laid on a larger canvas whose margin
is unknown, like its pixels without data. A clipped sample is known only to be at least its value.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dictrestore.core.arrays import Array, Floats, Mask
from dictrestore.core.threads import map_blocks
from dictrestore.imaging.colour import to_channels, to_planes
from dictrestore.imaging.operators import Degradation

_SEAM_RATIO = 1.5


def spectrum(kernel: Floats, shape: Sequence[int]) -> Array:
    """The real FFT of a kernel, centred on the origin of a periodic grid of `shape`."""
    from scipy import fft

    grid = np.zeros(shape, np.float32)
    places = [(np.arange(n) - n // 2) % side for n, side in zip(kernel.shape, shape, strict=True)]
    np.add.at(grid, np.ix_(*places), kernel)
    return fft.rfftn(grid)


def filtered(values: Floats, gains: Array) -> Floats:
    """`values` with the spectrum of their last axes multiplied by `gains`."""
    from scipy import fft

    shape = values.shape[-gains.ndim :]
    transformed = fft.rfftn(values, shape)
    transformed *= gains
    return fft.irfftn(transformed, shape, overwrite_x=True)


def canvas_padding(shape: Sequence[int], reaches: Sequence[int]) -> list[tuple[int, int]]:
    """Margins of at least `reaches` that give sides on which the FFT is quick. No reach, none."""
    from scipy.fft import next_fast_len

    spare = [
        next_fast_len(side + 2 * reach, real=True) - side if reach else 0
        for side, reach in zip(shape, reaches, strict=True)
    ]
    return [(total // 2, total - total // 2) for total in spare]


def on_canvas(values: Floats, padding: Sequence[tuple[int, int]]) -> Floats:
    """`values` with margins on their last axes that fade from each border into the opposite one."""
    for axis, (before, after) in enumerate(padding, values.ndim - len(padding)):
        lines = np.moveaxis(values, axis, -1)
        shares = np.linspace(0, 1, before + after + 2, dtype=np.float32)[1:-1]
        bridge = lines[..., -1:] + shares * (lines[..., :1] - lines[..., -1:])
        joined = np.concatenate([bridge[..., after:], lines, bridge[..., :after]], axis=-1)
        values = np.moveaxis(joined, -1, axis)
    return np.ascontiguousarray(values)


@dataclass(frozen=True)
class ToneCurve:
    """A power law with a straight toe, from values on the 0-255 scale to linear light and back.

    The toe continues below black and the power law above white, so both ways are one to one.
    """

    power: float = 1.0
    offset: float = 0.0
    knee: float = 0.01  # where the toe ends, as a share of white; a pure power is flat at black

    @classmethod
    def named(cls, gamma: float | str) -> "ToneCurve":
        """Return the curve for "srgb" (IEC 61966-2-1) or for a power."""
        return cls(2.4, 0.055, 0.04045) if gamma == "srgb" else cls(float(gamma))

    def decode(self, values: Floats) -> Floats:
        """Return the linear light, with white at 1, that `values` stand for."""
        shares = values / 255
        held = shares.clip(self.knee)
        return ((held + self.offset) / (1 + self.offset)) ** self.power * (shares / held)

    def encode(self, light: Floats) -> Floats:
        """Return the values that stand for linear `light`."""
        held = light.clip(((self.knee + self.offset) / (1 + self.offset)) ** self.power)
        return 255 * ((1 + self.offset) * held ** (1 / self.power) - self.offset) * (light / held)

    def slope(self, values: Floats, light: Floats) -> Floats:
        """Return the derivative of `decode` at `values`, given the `light` that they stand for."""
        knee = 255 * self.knee
        toe = ((self.knee + self.offset) / (1 + self.offset)) ** self.power / knee
        rising = self.power * light / (values.clip(knee) + 255 * self.offset)
        return np.where(values > knee, rising, np.float32(toe))


@dataclass(frozen=True, eq=False)
class Blur:
    """The A of y = A x + noise on a canvas: convolve with `kernel`, and keep what was measured.

    The masks are (C, H, W), and mark samples in the picture's own channels. The planes that go in
    and out are decorrelated, as every method's are.
    """

    kernel: Floats
    unknown: Mask
    clipped: Mask
    darkest: float = -np.inf  # the level of no light, if the picture is one of light
    has_glare: bool = False  # some clipped samples were far brighter than white

    @cached_property
    def gains(self) -> Array:
        return spectrum(self.kernel, self.unknown.shape[1:])

    @cached_property
    def power(self) -> Floats:
        return np.square(np.abs(self.gains))

    def as_degradation(self) -> Degradation:
        """As a linear operator, for which a clipped sample is simply unknown."""
        return Degradation(
            lambda x: self.measured(filtered(x, self.gains)),
            lambda y: filtered(self.measured(y), self.gains.conj()),
            lambda x, damping: filtered(x, 1 / (self.power + np.float32(damping))),
        )

    def measured(self, planes: Floats) -> Floats:
        """Blurred `planes`, with zero for each sample that was not measured."""
        return to_planes(to_channels(planes) * ~(self.unknown | self.clipped))

    @cached_property
    def doubt(self) -> Floats:
        """(H, W): near 1 within the kernel's reach of samples that were not measured, else 0."""
        from scipy.ndimage import uniform_filter

        share = (self.unknown | self.clipped).any(axis=0).astype(np.float32)
        for _ in range(2):
            share = uniform_filter(share, max(self.kernel.shape), mode="wrap")
        return (4 * share).clip(0, 1)


class Fit:
    """The data step: the x that minimises |A x - y|^2 + weight |x - guess|^2.

    Were all of y measured, the FFT would give x, and the minimum would be r'W r, with the residual
    r = y - K guess and W = weight / (|K|^2 + weight). So conjugate gradients find the missing
    samples of y that make this least (after Reeves, 2005). Each call starts from the last one's.
    """

    def __init__(self, blur: Blur, blurred: Floats, iterations: int) -> None:
        self._blur, self._iterations = blur, iterations
        self._least = to_channels(blurred)
        self._completed = self._least.copy()
        self._is_first = True

    def __call__(self, guess: Floats, weight: float) -> Floats:
        blur = self._blur
        channels = to_channels(guess).clip(blur.darkest)
        inverse = 1 / (blur.power + np.float32(weight))
        misfit_gains, correction_gains = np.float32(weight) * inverse, blur.gains.conj() * inverse
        iterations = self._iterations * (3 if self._is_first else 1)
        self._is_first = False

        def correct(channel: int) -> Floats:
            predicted = filtered(channels[channel], blur.gains)
            self._complete(channel, predicted, misfit_gains, iterations)
            return filtered(self._completed[channel] - predicted, correction_gains)

        channels += np.stack(list(map_blocks(correct, range(len(guess)))))
        return to_planes(channels)

    def _complete(self, channel: int, predicted: Floats, gains: Floats, iterations: int) -> None:
        from scipy.sparse.linalg import LinearOperator, cg

        completed, least = self._completed[channel], self._least[channel]
        unknown, clipped = self._blur.unknown[channel], self._blur.clipped[channel]
        if not (unknown.any() or clipped.any()):
            return
        np.maximum(completed, least, out=completed, where=clipped)
        pull = filtered(predicted - completed, gains)
        # A clipped sample that is being pulled below its value is held there.
        free = np.flatnonzero(unknown | clipped & ((completed > least) | (pull > 0)))

        def among_free(gains: Floats) -> LinearOperator:
            def apply(values: Floats) -> Floats:
                plane = np.zeros_like(completed)
                plane.ravel()[free] = values
                return filtered(plane, gains).ravel()[free]

            return LinearOperator((len(free), len(free)), apply, dtype=np.float32)

        change, _ = cg(
            among_free(gains), pull.ravel()[free], maxiter=iterations, M=among_free(1 / gains)
        )
        completed.ravel()[free] += change


def is_periodic(channels: Floats) -> bool:
    """Whether each border of (C, ...) continues into the opposite one, as after a blur by the FFT.

    Once the noise is averaged away along the seams, the picture must bend no more across them than
    beside them. Borders that hold nothing but noise say nothing.
    """
    from scipy.ndimage import uniform_filter

    if min(channels.shape[1:]) < 12:
        return False
    has_detail = False
    for axis in range(1, channels.ndim):
        around = np.moveaxis(channels.take(range(-5, 5), axis), axis, 0)
        around = uniform_filter(around, (1, 1, *[7] * (channels.ndim - 2)))
        bends = np.square(np.diff(around, 2, axis=0)).reshape(8, -1).mean(axis=1)
        usual = np.delete(bends, [3, 4]).mean()
        if not bends[3:5].mean() <= _SEAM_RATIO * usual:
            return False
        has_detail |= around.reshape(10, len(channels), -1).var(axis=2).mean() > 10 * usual
    return bool(has_detail)
