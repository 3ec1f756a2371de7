"""Convolution with a PSF, where only some of the blurred samples were measured.

The FFT wraps around, and a picture does not. So a picture is laid on a larger canvas whose margin
is unknown, like its invalid pixels. A clipped sample is known only to be at least its value.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dictrestore.core.arrays import Array, Floats, Mask
from dictrestore.imaging.colour import to_channels, to_planes
from dictrestore.imaging.operators import Degradation

_SEAM_RATIO = 1.5  # how much more a periodic picture may bend across its borders than beside them


def spectrum(kernel: Floats, shape: Sequence[int]) -> Array:
    """Return the real FFT of a kernel, centred on the origin of a periodic grid of `shape`."""
    from scipy import fft

    grid = np.zeros(shape, np.float32)
    places = [(np.arange(n) - n // 2) % side for n, side in zip(kernel.shape, shape, strict=True)]
    np.add.at(grid, np.ix_(*places), kernel)
    return fft.rfftn(grid)


def filtered(values: Floats, gains: Array) -> Floats:
    """Return `values` filtered by `gains`, which multiply the real FFT of as many last axes."""
    from scipy import fft

    shape = values.shape[-gains.ndim :]
    transformed = fft.rfftn(values, shape)
    transformed *= gains
    return fft.irfftn(transformed, shape, overwrite_x=True)


def canvas_padding(shape: Sequence[int], reaches: Sequence[int]) -> list[tuple[int, int]]:
    """Return the (before, after) padding for each axis of `shape` that makes the FFT quick.

    Each side gets at least the axis's entry in `reaches`, in pixels. An axis whose entry is 0 gets
    none.
    """
    from scipy.fft import next_fast_len

    spare = [
        next_fast_len(side + 2 * reach, real=True) - side if reach else 0
        for side, reach in zip(shape, reaches, strict=True)
    ]
    return [(total // 2, total - total // 2) for total in spare]


def on_canvas(values: Floats, padding: Sequence[tuple[int, int]]) -> Floats:
    """Return `values` with the (before, after) `padding` on their last axes, made periodic.

    The padding is a linear ramp from each border to the opposite one.
    """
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


class VarianceLine(NamedTuple):
    """Noise whose variance at the value v is `dark_variance` + `gain` (v - `dark`)."""

    gain: float
    dark: float
    dark_variance: float

    def scaled(self, factor: float) -> "VarianceLine":
        """Return the noise whose sigma is `factor` times this one's."""
        return VarianceLine(self.gain * factor**2, self.dark, self.dark_variance * factor**2)

    def variance(self, value: float) -> float:
        """Return the variance at `value`."""
        return max(self.dark_variance + self.gain * (value - self.dark), 0)


@dataclass(frozen=True, eq=False)
class Blur:
    """How a sharp canvas (C, ...) became the data: convolved with `kernels`, and partly measured.

    The masks mark samples in the picture's own channels. The planes that go in and out are
    decorrelated, as every method's are.
    """

    kernels: Sequence[Floats]  # one for each channel, or one for all
    unknown: Mask
    clipped: Mask
    darkest: float = -np.inf  # the grey level of no light, if that is known
    curve: ToneCurve | None = None  # that encoded the light after the blur
    photons: Sequence[VarianceLine] = ()  # for each channel, unless the noise is Gaussian
    has_glare: bool = False  # some clipped samples were far brighter than white

    @property
    def kernel(self) -> Floats:
        """The largest of the kernels."""
        return max(self.kernels, key=np.size)

    @cached_property
    def gains(self) -> list[Array]:
        """The spectrum of each channel's kernel on the canvas."""
        spectra = [spectrum(kernel, self.unknown.shape[1:]) for kernel in self.kernels]
        return spectra * (len(self.unknown) // len(spectra))

    def as_degradation(self) -> Degradation:
        """Return the linear operator that ignores `curve`, and takes clipped samples as unknown."""

        def apply(planes: Floats, gains: Iterable[Array]) -> Floats:
            return to_planes(np.stack(list(map(filtered, to_channels(planes), gains))))

        return Degradation(
            lambda x: self.measured(apply(x, self.gains)),
            lambda y: apply(self.measured(y), map(np.conj, self.gains)),
            lambda x, damping: apply(x, (1 / (abs(g) ** 2 + float(damping)) for g in self.gains)),
        )

    def measured(self, planes: Floats) -> Floats:
        """Return blurred `planes` with zero for each sample that was not measured."""
        return to_planes(to_channels(planes) * ~(self.unknown | self.clipped))


def is_periodic(channels: Floats) -> bool:
    """Return whether each border of (C, ...) continues into the opposite one, as the FFT has it.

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
