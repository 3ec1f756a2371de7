"""Offsets of whole rows or columns, as line sensors, CMOS readout and CT detectors leave them."""

from dataclasses import dataclass, replace

import numpy as np

from dictrestore.core.arrays import Array, Floats, Mask
from dictrestore.imaging.patches import box_mean
from dictrestore.imaging.statistics import NORMAL_MAD, robust_sigma
from dictrestore.tasks.denoise.noise.base import Description, Noise, NoNoise, Prefilter, rounded
from dictrestore.tasks.denoise.noise.choice import ordinary_noise
from dictrestore.tasks.denoise.noise.samples import Estimate, SampleStatistics

_SHORTEST = 32  # pixels; along fewer, an offset cannot be told from detail
_OUTLYING = 8.0  # a pixel whose squared error is this many variances counts for much less
_MARGIN = 1.3  # chance may raise the measured power of the offsets by this factor
_WIDEST = 24.0  # lines; what changes more slowly than this is the picture's own shading
# Stripes are named from this many times the error of their measurement, and this share of noise.
_EVIDENT, _SHOWING = 2.0, 0.15
_MOST_SAMPLES, _LONGEST = 8, 256  # to judge by


@dataclass(frozen=True)
class Stripes(Prefilter):
    """Stripes, measured anew in every tile and page, and the `inner` noise beside them."""

    sizes: tuple[float, float] = (0.0, 0.0)  # of the offsets of rows, and of columns
    kind = "stripes"

    def filtered(self, channels: Floats, unknown: Mask | None = None) -> Floats:
        result = channels.copy()
        for plane in result:
            part = plane[live := _live(plane, unknown)]
            for lines in (part, part.T) if part.size else ():
                lines -= self.strength * _offsets(lines)[:, None]
            plane[live] = part
        return result

    def describe_artefact(self, unit: float) -> Description:
        rows, columns = np.multiply(self.sizes, unit)
        summary = f"stripes of {rounded(rows)} in rows and {rounded(columns)} in columns"
        return {"summary": summary, "sigmas": [rows, columns]}


def _live(plane: Floats, unknown: Mask | None = None) -> tuple[Array, ...]:
    """Return an index of the rows and columns that vary. Bars and gaps would hide the stripes."""
    varies = [np.ptp(plane, axis=axis) > 0 for axis in (1, 0)]
    if unknown is not None:
        varies = [each & (unknown.mean(axis=1 - i) < 0.9) for i, each in enumerate(varies)]
    return np.ix_(*varies)


def _steps(lines: Floats) -> tuple[Floats, float, float]:
    """Return the step from each row to the next, the sigma of the offsets, and a step's error.

    A stripe is the same in both halves of a row, so what the halves disagree on is error.
    """
    if min(lines.shape) < _SHORTEST:
        return np.zeros(len(lines) - 1, np.float32), 0.0, 0.0
    differences = np.diff(lines, axis=0)
    # A stripe shifts a whole line alike, so pixels that depart from their line's median are detail.
    squares = np.square(differences - np.median(differences, axis=1)[:, None])
    busy = box_mean(squares[None], 7)[0]
    quiet = float(np.quantile(busy[busy > 0] if busy.any() else 0, 0.2))
    calm = quiet + 1e-6 * float(busy.mean()) + 1e-20
    weights = (busy > 0) / ((busy / calm + 1) * (squares / (_OUTLYING * calm) + 1)) ** 2 + 1e-20
    middle = (lines.shape[1] + 1) // 2
    parts = np.s_[:], np.s_[:middle], np.s_[middle:]
    steps, left, right = (np.average(differences[:, at], 1, weights[:, at]) for at in parts)
    # The change from step to step leaves out an even slope, and has 3 times a step's variance.
    shared, error = (
        robust_sigma(np.diff(each)) / 3**0.5 for each in ((left + right) / 2, (left - right) / 2)
    )
    return steps, (max(shared**2 - error**2, 0) / 2) ** 0.5, error


def _offsets(lines: Floats) -> Floats:
    """Return the offset of each row, or zeros if taking them off would not smooth the picture.

    The steps between rows add up to the offsets plus the picture's shading. A Wiener filter splits
    the two: offsets have the same power at every frequency, and shading has most at low ones.
    """
    from scipy import fft, ndimage

    steps, sigma, error = _steps(lines)
    if sigma <= error / 2:
        return np.zeros(len(lines), np.float32)
    spectrum = fft.dct(np.append(0, steps.cumsum()), norm="ortho")
    # A median passes over the peaks of stripes that repeat.
    usual = ndimage.median_filter(spectrum**2, max(len(lines) // 12, 9)) / NORMAL_MAD**2
    gains = np.maximum.accumulate((_MARGIN * sigma**2 / (usual + 1e-20)).clip(max=1))
    gains *= 1 - np.exp(-((np.arange(len(lines)) * _WIDEST / len(lines)) ** 2))
    offsets = fft.idct(gains * spectrum, norm="ortho").astype(np.float32)
    # Lines of print also repeat along a row, but taking them off would roughen the paper.
    return offsets * (_roughness(lines - offsets[:, None]) < _roughness(lines))


def _roughness(lines: Floats) -> float:
    """Return the usual size of a step from row to row, by a mean that edges hardly raise."""
    return float(np.sqrt(abs(np.diff(lines, axis=0))).mean() ** 2)


def _sizes(stats: SampleStatistics) -> Floats:
    """Return the standard deviation of the offsets of rows, and that of columns."""
    samples = stats.samples[:: len(stats.samples) // _MOST_SAMPLES + 1]
    planes = [plane[:_LONGEST, :_LONGEST] for sample in samples for plane in sample[:3]]
    parts = [part for plane in planes if (part := plane[_live(plane)]).size]
    sizes = [[_offsets(lines).std() for lines in (part, part.T)] for part in parts]
    return np.median(sizes or [[0, 0]], axis=0)


def are_evident(stats: SampleStatistics, noise: Noise) -> bool:
    """Return whether the image has stripes that would show once `noise` is removed."""
    grey = stats.samples[0].mean(axis=0)[:_LONGEST, :_LONGEST]
    for lines in grey, grey.T:
        _, sigma, error = _steps(lines)
        if sigma > max(_EVIDENT * error, _SHOWING * noise.sigma) and _offsets(lines).any():
            return True
    return False


def find(stats: SampleStatistics) -> Estimate:
    """Estimate the stripes, and then the noise that is left unless the user gave its sigma."""
    rows, columns = _sizes(stats).tolist()
    stripes = Stripes(NoNoise(), (rows, columns))
    rest = ordinary_noise(replace(stats, samples=[*map(stripes.filtered, stats.samples)]))
    return Estimate(replace(stripes, inner=rest))
