"""The strategies that find the noise in a volume (N, C, H, W) with help from neighbouring pages.

The principal axes are an orthogonal dictionary that is learned from the stack. Noise is independent
from page to page, so each plane of codes holds the noise of one page and the signal of all. A 2-D
denoiser does the rest.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from dictrestore.cascade.white import PAGES, noise_across, noise_from_three_sides
from dictrestore.contract import Context
from dictrestore.core.arrays import Floats
from dictrestore.imaging.joining import map_joined
from dictrestore.imaging.patches import box_mean
from dictrestore.tasks.denoise.methods import cascade_alone


@dataclass(frozen=True)
class Setting:
    """The noise of a stack, its geometry, and how long the user will wait."""

    alone: Callable[[Floats], Floats]  # denoises the planes (C, H, W) of one page
    # Of the white noise. None for any other noise: `alone` must then find the level by itself.
    sigma: float | None
    axis: str = "Z"  # depth; or T for time, C for bands, Q if unknown
    spacing: float | None = None  # between pages, in pixels
    preset: str = "default"


def _page_by_page(volume: Floats, setting: Setting) -> Floats:
    """Return the noise that the 2-D denoiser finds in each page of a volume (N, C, H, W)."""
    return np.stack(list(map_joined(lambda page: page - setting.alone(page), list(volume))))


_CLEAR_OF_NOISE = 1.5  # a leading axis is this many times as strong as any that chance gives
_EVENT_SIDE, _EVENT_POWER = 7, 0.02  # a mean square over this side, as a share of the noise's


def noise_along_axes(volume: Floats, setting: Setting) -> Floats:
    """Estimate the noise in a volume (N, C, H, W) by principal components across its pages.

    The leading components are denoised as images. The remainder is mostly noise, but also holds
    whatever happens in one page alone, so it is searched page by page, not thrown away.
    """
    axes = leading_axes(volume, lag=1 if setting.sigma else 3)
    rest = volume - np.tensordot(axes, np.tensordot(axes.T, volume, 1), 1)
    # The leading axes took some of each page's noise with them.
    left = np.sqrt((1 - np.square(axes).sum(axis=1)).clip(0.01)).reshape(-1, 1, 1, 1)
    rest /= left
    for page, found in zip(rest, map_joined(partial(_events, setting), list(rest)), strict=True):
        page[:] = found
    rest *= left
    steady = np.subtract(volume, rest, out=rest)
    codes = np.tensordot(axes.T, steady, 1)
    steady -= np.tensordot(axes, codes - _page_by_page(codes, setting), 1)
    return steady


def leading_axes(volume: Floats, lag: int) -> Floats:
    """Return the principal axes (N, k <= N / 2) across the pages of a volume that exceed noise.

    The covariance multiplies each pixel with those `lag` away, not with itself. Noise of any level
    then adds nothing on average, and the negative eigenvalues show how much it adds by chance.
    """
    centred = volume - volume.mean(axis=(2, 3), keepdims=True)
    pixels = centred.reshape(len(volume), -1)
    steps = lag, lag * volume.shape[3]  # to the right, and down
    products = sum((pixels[:, step:] @ pixels[:, :-step].T).astype(np.float64) for step in steps)
    strengths, axes = np.linalg.eigh(products + np.transpose(products))
    count = np.count_nonzero(strengths > -_CLEAR_OF_NOISE * strengths[0])
    return axes[:, ::-1][:, : np.clip(count, 1, len(volume) // 2)].astype(np.float32)


def _events(setting: Setting, rest: Floats) -> Floats:
    """Return what stands out of planes that are mostly noise. A denoiser's faint ripples do not."""
    found = cascade_alone(rest, 1, Context(setting.sigma)) if setting.sigma else setting.alone(rest)
    power = np.square(box_mean(np.square(found), _EVENT_SIDE))
    floor = (_EVENT_POWER * np.square(rest - found).mean()) ** 2
    return found * (power / (power + floor + 1e-30))


_STRIDES = {"fast": 4, "default": 2, "best": 1}  # between windows of four pages
_NEAR = 8  # pages in a window of "near axes"
_FEWEST_FOR_SIDES = 8  # pages
_WIDEST_FOR_SIDES = 4.0  # pixels between pages; beyond that, a side view is no picture


@dataclass(frozen=True)
class Strategy:
    """One strategy to find the noise in a volume."""

    noise: Callable[[Floats, Setting], Floats]
    summary: str
    cost: float  # roughly its time, where the default takes 1 on single pages
    reach: int  # the pages that it needs on each side of a slab


def _with_cascade(view: Callable[..., Floats], volume: Floats, setting: Setting) -> Floats:
    """Return the noise that the four-page cascade finds, in each colour plane by itself."""
    stride, planes = _STRIDES[setting.preset], volume.swapaxes(0, 1)
    return np.stack([view(plane, setting.sigma, stride=stride) for plane in planes], axis=1)


def _along_near_axes(volume: Floats, setting: Setting) -> Floats:
    """Return the noise found along principal axes in short windows, for a scene that changes."""
    total, weights = np.zeros_like(volume), np.zeros((len(volume), 1, 1, 1), np.float32)
    taper = np.hanning(_NEAR + 2)[1:-1].astype(np.float32).reshape(-1, 1, 1, 1)
    last = len(volume) - _NEAR
    for start in (*range(0, last, _NEAR // 2), last):
        window = slice(start, start + _NEAR)
        total[window] += taper * noise_along_axes(volume[window], setting)
        weights[window] += taper
    total /= weights
    return total


STRATEGIES = {
    "pages": Strategy(_page_by_page, "page by page", 1, 0),
    "neighbours": Strategy(partial(_with_cascade, noise_across), "neighbouring pages", 0.45, 2),
    "sides": Strategy(partial(_with_cascade, noise_from_three_sides), "three sides", 1.4, 4),
    "axes": Strategy(noise_along_axes, "principal axes", 0.5, 0),
    "near axes": Strategy(_along_near_axes, "local principal axes", 1, 4),
}


def possible_strategies(shape: tuple[int, ...], setting: Setting) -> list[str]:
    """Return the names of the `STRATEGIES` that can denoise a volume of `shape` (N, C, H, W).

    Those that use the four-page cascade need white noise.
    """
    pages, _, *sides = shape
    is_white = bool(setting.sigma)
    has_sides = (setting.spacing or 1) <= _WIDEST_FOR_SIDES and setting.axis != "C"
    suits = {
        "pages": True,
        "neighbours": is_white and pages >= PAGES,
        "sides": is_white and has_sides and min(pages, *sides) >= _FEWEST_FOR_SIDES,
        "axes": pages > 1,
        "near axes": not is_white and pages > _NEAR,
    }
    return [name for name in STRATEGIES if suits[name]]
