"""Salt and pepper, and hot pixels: samples that hold nothing of the picture, and are filled."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dictrestore.core.arrays import Array, Floats, Mask
from dictrestore.imaging.nodata import fill_smoothly
from dictrestore.imaging.patches import box_mean
from dictrestore.imaging.statistics import diagonal_detail, robust_sigma
from dictrestore.tasks.denoise.noise import white
from dictrestore.tasks.denoise.noise.base import Description, Prefilter
from dictrestore.tasks.denoise.noise.choice import ordinary_noise
from dictrestore.tasks.denoise.noise.samples import Estimate, SampleStatistics
from dictrestore.tasks.denoise.noise.specks import on_two_levels

_RING = (-1, -1), (-1, 0), (-1, 1), (0, 1), (1, 1), (1, 0), (1, -1), (0, -1)  # k faces k + 4
_NOISE_SIGMAS = 5.0
_LEAST_JUMP = 0.08  # of the contrast
_ROUNDS = 3
# Salt and pepper is evident if there is this much of each, spread this widely.
_FEWEST_SPECKS, _LEAST_SHARE, _CELLS, _LEAST_COVER = 5, 5e-5, 4, 0.6
_FEWEST_LEVELS = 16  # from pepper to salt
_HOT_SHARE = 3e-4
_HOT_TINT = 0.6  # of its strongest colour; the weakest of a hot photosite's dot is under this
_FAR = 0.25  # of the range


class Extremes(NamedTuple):
    """The values that salt and pepper take, and the share of the samples that each has hit."""

    pepper: float
    salt: float
    share: float


@dataclass(frozen=True)
class Impulses(Prefilter):
    """Impulses, and the `inner` noise that is left when they have been filled."""

    extremes: Extremes | None
    jumps: tuple[float, ...]  # for each channel, the least of any other impulse; empty for none
    share: float = 0.0
    is_gradual = False
    kind = "impulse"

    def filtered(self, channels: Floats, unknown: Mask | None = None) -> Floats:
        return self.filled(channels)[0]

    def filled(self, channels: Floats) -> tuple[Floats, Mask]:
        """Return the channels with their impulses filled, and a mask of those."""
        result, hit = channels.copy(), np.zeros(channels.shape, bool)
        if self.jumps and len(channels) == 3:
            hit = _hot_photosites(channels, max(self.jumps))
        for index, plane in enumerate(channels):
            if self.extremes:
                hit[index] |= _specks(plane, self.extremes)
            result[index] = _filled(plane, hit[index])
            # Impulses that touch hide each other, until the worse is gone.
            for _ in range(_ROUNDS if self.jumps else 0):
                found = _outliers(result[index], self.jumps[index]) & ~hit[index]
                if not found.any():
                    break
                hit[index] |= found
                result[index] = _filled(plane, hit[index])
        if len(channels) == 3:
            _borrow_detail(result, hit)
        return result, hit

    def describe_artefact(self, unit: float) -> Description:
        summary = f"impulse, in {100 * self.share:.2g}% of the samples"
        return {"summary": summary, "share": self.share}


def _filled(plane: Floats, hit: Mask) -> Floats:
    """Return the plane with the `hit` pixels interpolated, within the range of their neighbours."""
    if not hit.any() or hit.all():
        return plane
    rows, columns = np.nonzero(hit)
    around = _neighbours(np.where(hit, np.nan, plane), rows, columns)
    lowest, highest = np.fmin.reduce(around, axis=1), np.fmax.reduce(around, axis=1)
    result = fill_smoothly(plane[None], hit)[0]
    result[hit] = np.fmin(np.fmax(result[hit], lowest), highest)
    return result


def _borrow_detail(channels: Floats, hit: Mask) -> None:
    """Where only some colours were hit, add the detail that the others have there, in place."""
    rows, columns = np.nonzero(hit.any(axis=0) & ~hit.all(axis=0))
    values, lost = channels[:, rows, columns], hit[:, rows, columns]
    around = np.stack([_neighbours(plane, rows, columns) for plane in channels])
    spreads = around - around.mean(axis=2, keepdims=True)
    details = values - around.mean(axis=2)
    kept = (~lost / (~lost).sum(axis=0)).astype(np.float32)
    guide, detail = (spreads * kept[..., None]).sum(axis=0), (details * kept).sum(axis=0)
    shared, own, guiding = (
        (a * b).sum(axis=-1) for a, b in ((spreads, guide), (spreads, spreads), (guide, guide))
    )
    # The regression on the others is believed as far as it explains the neighbours.
    belief = shared**2 / (own * guiding + 1e-6)
    slopes = (shared / (guiding + 1e-3)).clip(-1.5, 1.5)
    channels[:, rows, columns] += lost * belief * (slopes * detail - details)


def _neighbours(plane: Floats, rows: Array, columns: Array, distance: int = 1) -> Floats:
    """Return the ring of eight pixels at `distance` around each of N pixels, as (N, 8)."""
    padded = np.pad(plane, distance, "reflect")
    places = (rows + distance) * padded.shape[1] + columns + distance
    shifts = distance * (np.array(_RING) @ (padded.shape[1], 1))
    return padded.take(places[:, None] + shifts)


def _specks(plane: Floats, extremes: Extremes) -> Mask:
    """Return a mask of the pixels at either extreme, except where the picture itself is there."""
    hit = np.zeros(plane.shape, bool)
    share = extremes.share
    for value in (extremes.pepper, extremes.salt):
        at = plane == value
        # So many of the 24 pixels around share the value that it is hardly chance.
        most = 24 * share + 3.5 * (24 * share * (1 - share)) ** 0.5 + 1.5
        hit |= at & (25 * box_mean(at[None].astype(np.float32), 5)[0] - 1 < most)
    return hit


def _outliers(plane: Floats, jump: float) -> Mask:
    """Return a mask of the pixels `jump` from their neighbours but not in a line or a star."""
    padded = np.pad(plane, 1, "reflect")
    cross = padded[:-2, 1:-1] + padded[2:, 1:-1] + padded[1:-1, :-2] + padded[1:-1, 2:]
    rows, columns = np.nonzero(np.abs(plane - cross / 4) > jump / 2)
    values, ring = plane[rows, columns], _neighbours(plane, rows, columns)
    ranked = np.sort(ring, axis=1)
    middle = (ranked[:, 3] + ranked[:, 4]) / 2
    sign = np.sign(values - middle)
    # The second nearest neighbour in value, so that one may be an impulse too.
    excess = sign * (values - np.where(sign > 0, ranked[:, 6], ranked[:, 1]))
    spread = ranked[:, 5] - ranked[:, 2]
    # A star lifts the pixels that touch it above those further out, and a hot pixel does not.
    ground = np.median(_neighbours(plane, rows, columns, 2), axis=1)
    skirt = (sign * (np.median(ring[:, 1::2], axis=1) - ground)).clip(0)
    is_far = sign * (values - middle) > jump + 1.5 * spread
    hit = np.zeros(plane.shape, bool)
    hit[rows, columns] = is_far & (excess > jump / 2 + spread / 2 + 4 * skirt)
    return hit


def _hot_photosites(colours: Floats, jump: float) -> Mask:
    """Return a mask (3, H, W) of the dots that demosaicing makes of hot photosites.

    Such a dot is 3x3 pixels at most, and strongest in one colour. A lens cannot draw one.
    """
    from scipy.ndimage import binary_dilation, maximum_filter

    is_top = colours == maximum_filter(colours, (1, 3, 3))
    rows, columns = np.nonzero(is_top.any(axis=0))
    rings = np.sort([_neighbours(plane, rows, columns, 2) for plane in colours], axis=2)
    peaks = colours[:, rows, columns] - np.median(rings, axis=2)
    own, dots = peaks.argmax(axis=0), np.arange(len(rows))
    peak, spread = peaks[own, dots], rings[own, dots, -2] - rings[own, dots, 2]
    is_hot = (peak > jump + 2 * spread) & (peaks.min(axis=0) < _HOT_TINT * peak)
    hit = np.zeros(colours.shape, bool)
    hit[:, rows, columns] = is_hot & is_top[own, rows, columns] & (peaks > peak / 4)
    return np.asarray(binary_dilation(hit, np.ones((1, 3, 3))))


def salt_and_pepper(stats: SampleStatistics, needs_both: bool = True) -> Extremes | None:
    """Detect salt-and-pepper noise, and return its two values and density; None if absent.

    Lone pixels all over the image must take the extreme values, and few come near them, as clipped
    noise would. Stars and highlights are only ever bright, so one extreme alone counts only if
    `needs_both` is false.
    """
    pepper, salt = stats.lowest, max(measured.histogram.highest for measured in stats.per_channel)
    is_narrow = salt - pepper < _FEWEST_LEVELS * stats.whole
    if is_narrow or max(measured.histogram.count for measured in stats.per_channel) < 3:
        return None
    shares = [_speck_share(stats, *ends) for ends in ((pepper, salt), (salt, pepper))]
    if not (all(shares) if needs_both else any(shares)):
        return None
    return Extremes(pepper if shares[0] else -np.inf, salt if shares[1] else np.inf, max(shares))


def _speck_share(stats: SampleStatistics, value: float, opposite: float) -> float:
    """Return the share of the samples that have jumped to `value`; zero unless that is evident."""
    far = _FAR * abs(opposite - value)
    exact = near = room = 0
    cells = []
    for plane in (plane for sample in stats.samples for plane in sample):
        distances = np.abs(plane - value)
        is_away = distances > far
        # Most of its neighbours are far from `value`. That holds in a line or a corner too.
        away = box_mean(is_away[None].astype(np.float32), 3)[0] * 9 - is_away > 5.5
        specks = away & (distances == 0)
        exact, room = exact + int(specks.sum()), room + int(away.sum())
        near += int(np.sum(away & (distances < far / 2) & (distances > 0)))
        cuts = _CELLS if len(stats.samples) < _CELLS else 1
        cells += [
            (np.count_nonzero(part[0]), np.count_nonzero(part[1]))
            for rows in np.array_split(np.stack([specks, away]), cuts, axis=1)
            for part in np.array_split(rows, cuts, axis=2)
        ]
    if exact < max(_FEWEST_SPECKS, _LEAST_SHARE * room, 3 * near):
        return 0.0
    counts, rooms = np.array(cells).T
    expected = rooms * exact / room
    # At random, a cell seldom has far fewer than its share. Dots that were drawn leave most empty.
    has_share = counts >= 0.5 * expected - 2 * np.sqrt(expected)
    chance = 1 - np.exp(-expected)
    is_spread = np.count_nonzero(counts) >= _LEAST_COVER * chance.sum()
    return exact / room if is_spread and np.average(has_share, weights=rooms) > 0.8 else 0.0


def has_hot_pixels(stats: SampleStatistics) -> bool:
    """Return whether the samples have lone pixels far from the rest. They may be stars."""
    planes = tuple(sample[0, :256, :256] for sample in stats.samples[:4])
    jump = 2 * _least_jump(planes)
    hits = sum(np.count_nonzero(_outliers(plane, jump)) for plane in planes)
    return bool(hits >= max(_FEWEST_SPECKS, _HOT_SHARE * sum(plane.size for plane in planes)))


def without(stats: SampleStatistics, impulses: Impulses) -> tuple[SampleStatistics, Impulses]:
    """Interpolate over the impulse noise in an image's samples.

    Return the statistics of the repaired samples, and `impulses` with the share of the values that
    were replaced.
    """
    samples, hits = zip(*map(impulses.filled, stats.samples), strict=True)
    share = sum(map(np.count_nonzero, hits)) / sum(hit.size for hit in hits)
    return replace(stats, samples=samples), replace(impulses, share=float(share))


def find(stats: SampleStatistics) -> Estimate:
    """Estimate impulses of any value, and then the noise that is left unless its sigma is given."""
    if specks := on_two_levels(stats, white.stated(stats)):
        return Estimate(specks)
    impulses = Impulses(white.stated(stats), salt_and_pepper(stats, needs_both=False), ())
    if impulses.extremes is None or impulses.extremes.share < 0.002:
        impulses = replace(impulses, jumps=least_jumps(stats))
    filled, impulses = without(stats, impulses)
    return Estimate(replace(impulses, inner=ordinary_noise(filled)))


def least_jumps(stats: SampleStatistics) -> tuple[float, ...]:
    """Return each channel's threshold for impulses: the least difference from the neighbours."""
    return tuple(_least_jump(planes) for planes in zip(*stats.samples, strict=True))


def _least_jump(planes: tuple[Floats, ...]) -> float:
    """Return a jump that neither noise nor the fine texture of a clean picture makes."""
    finest = np.concatenate([diagonal_detail(each).ravel() for each in planes])
    contrast = np.ptp(np.percentile(np.concatenate([each.ravel() for each in planes]), [2, 98]))
    return max(_NOISE_SIGMAS * robust_sigma(finest), _LEAST_JUMP * float(contrast), 1e-6)
