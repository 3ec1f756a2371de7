"""The noise of a picture as a value, which can be read and handed back to `denoise`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from statistics import fmean
from typing import Any

from dictrestore.core.errors import InputError, as_keywords, option
from dictrestore.core.threads import using_cores
from dictrestore.files.picture import Picture
from dictrestore.pipeline.axes import channel_keys
from dictrestore.pipeline.padding import mark_padding
from dictrestore.pipeline.request import Plan, Request
from dictrestore.tasks.denoise.estimating import PageEstimate, to_remove
from dictrestore.tasks.denoise.stacks.groups import estimate_pages


@dataclass(frozen=True)
class NoiseEstimate:
    """What `denoise` would remove. Each field of the report's `noise` is an attribute too.

    Attributes
    ----------
    kind : Such as "white", "photon" or "none". If pages differ in their noise, the first page's.
    sigma : The typical level in the image's units; for a stack, the mean over its pages.
    summary : The noise in words.
    advice : What `denoise` would warn of.
    """

    kind: str
    sigma: float
    summary: str
    advice: tuple[str, ...]
    _fields: Mapping[str, Any] = field(repr=False)
    # The estimate of each page. The name is part of the released signature.
    _surveys: Sequence[PageEstimate] = field(repr=False, compare=False)
    _channels: Sequence[object] = field(repr=False)  # of each page
    _colours: int = field(repr=False)  # in the first page

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name not in self._fields:
            raise AttributeError(f"this estimate of noise has no {name!r}")
        return self._fields[name]


def estimate(plan: Plan, picture: Picture) -> NoiseEstimate:
    """Measure the noise of every page, as `denoise` would."""
    with using_cores(plan.request.jobs):
        found = estimate_pages(plan, mark_padding(picture).picture)
    estimates = [found[number] for number in range(len(picture.pages))]
    first, scaling = estimates[0], estimates[0].scaling
    described = first.description or first.noise.report(scaling.black, scaling.unit)
    advice = dict.fromkeys(line for each in estimates for line in each.advice)
    return NoiseEstimate(
        described["kind"],
        fmean(each.sigma or 0.0 for each in estimates),
        described["summary"],
        tuple(map(as_keywords, advice)),
        described,
        estimates,
        channel_keys(picture),
        picture.pages[0].channels - picture.pages[0].alpha,
    )


def estimates_for(noise: NoiseEstimate, picture: Picture, request: Request) -> list[PageEstimate]:
    """Return what to remove from each page of a picture, from an earlier estimate of its noise."""
    estimates, channels, first = noise._surveys, channel_keys(picture), picture.pages[0]
    by_channel = dict(zip(noise._channels, estimates, strict=True))
    is_steady = len(by_channel) == len(set(map(id, estimates)))
    if first.channels - first.alpha != noise._colours:
        raise InputError(
            f"the estimate given as {option('noise')} is for {noise._colours} channel(s), "
            f"but the image has {first.channels - first.alpha}"
        )
    if len(set(map(id, estimates))) == 1:
        estimates = [estimates[0]] * len(channels)
    elif is_steady and set(channels) == set(by_channel):
        estimates = [by_channel[channel] for channel in channels]
    elif channels != noise._channels:
        raise InputError(
            f"the estimate given as {option('noise')} differs from page to page, so it suits only "
            "an image with the same pages; cut chunks along Y and X alone"
        )
    scaled = {id(each): replace(each, noise=to_remove(each.noise, request)) for each in estimates}
    return [scaled[id(each)] for each in estimates]
