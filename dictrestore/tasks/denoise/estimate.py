"""The noise of a whole picture, as a value that can be read and handed back to `denoise`.

The pages of a stack share one estimate where they can, so that its slices do not flicker.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial
from statistics import fmean
from typing import Any

import numpy as np

from dictrestore.core.arrays import Floats
from dictrestore.core.errors import InputError, as_keywords, option
from dictrestore.core.progress import tracked
from dictrestore.core.threads import using_cores
from dictrestore.files.picture import Picture
from dictrestore.pipeline.axes import channel_keys
from dictrestore.pipeline.padding import mark_padding
from dictrestore.pipeline.request import Plan, Request
from dictrestore.pipeline.scaling import Scaling
from dictrestore.pipeline.source import Source, page_source
from dictrestore.tasks.denoise.estimating import PageEstimate, estimate_page_noise, to_remove
from dictrestore.tasks.denoise.noise.base import FEWEST_BANDS, Noise, Place, sigma_summary
from dictrestore.tasks.denoise.noise.blocks import Blocks

_MOST_PAGES, _MOST_PIXELS, _FEWEST_PAGES = 16, 1 << 21, 4
_ROUGH_BLOCKS = 2000
_OTHER_NOISE = 1.4  # pages whose levels of noise are this far apart get separate estimates
_SAME_NOISE = 1.15  # levels that drift are cut into steps of this ratio

Group = tuple[int, ...]  # the numbers of pages, in order


def estimate_pages(plan: Plan, picture: Picture, lone_too: bool = True) -> dict[int, PageEstimate]:
    """Estimate the noise of each page of a picture, and return it by page number.

    Similar pages share one estimate. Unless `lone_too`, pages that share with no other are left
    out.
    """
    estimates: dict[int, PageEstimate] = {}
    for numbers, measure in tracked(noise_groups(plan, picture), "noise"):
        if lone_too or len(numbers) > 1:
            estimates |= dict.fromkeys(numbers, measure())
    keys = channel_keys(picture)
    firsts = [estimates.get(keys.index(key)) for key in dict.fromkeys(keys)]
    reports = [each.description for each in firsts if each and each.description]
    if len(reports) == len(firsts) > 1:  # a picture's report is that of its first page
        sigmas = [sigma for each in reports for sigma in each["channel_sigmas"]]
        is_spectrum = len(firsts) >= FEWEST_BANDS and not plan.request.separately
        model = "bands" if is_spectrum else "independent"
        summary = sigma_summary(reports[0]["kind"], sigmas, model)
        reports[0] |= {"channel_sigmas": sigmas, "channel_model": model, "summary": summary}
    return estimates


def noise_groups(plan: Plan, picture: Picture) -> list[tuple[Group, Callable[[], PageEstimate]]]:
    """Return each group of pages that share a noise, with a function that estimates that noise.

    Pages share a noise if they have one shape, type and channel, and levels with no wide gap
    between them: a file need not say that its planes are different bands. Levels that drift far
    are shared only if one noise explains them, as photon noise does in a stack that fades.
    """
    pages = picture.pages

    def source_of(number: int) -> Source:
        return page_source(plan.request, pages[number])

    if len(pages) == 1:
        return [((0,), lambda: estimate_page_noise(plan, [source_of(0)], pages[0].origin))]
    kinds: dict[Hashable, list[int]] = defaultdict(list)
    scalings, levels = [], []
    for number, channel in enumerate(channel_keys(picture)):
        source, tables = source_of(number), pages[number].origin.quantisation
        scalings.append(source.scaling)
        kind = source.colour.shape, source.pixels.dtype, channel, tables, source.is_grey_as_colour
        kinds[kind].append(number)
        samples = [sample for sample, _ in source.share_of_samples(0, 8)]
        levels.append(_rough_sigma(samples) * source.scaling.unit)

    def sampled(group: Group) -> list[Source]:
        scaling = _shared([scalings[number] for number in group])
        height, width = pages[group[0]].pixels.shape[:2]
        count = min(max(_MOST_PIXELS // (height * width), _FEWEST_PAGES), _MOST_PAGES, len(group))
        places = np.linspace(0, len(group) - 1, count).round().astype(int)
        return [replace(source_of(group[place]), scaling=scaling) for place in places]

    @cache
    def measure(group: Group) -> PageEstimate:
        return estimate_page_noise(plan, sampled(group), pages[group[0]].origin)

    groups: list[Group] = []
    for group in (each for alike in kinds.values() for each in _split(alike, levels, at_gaps=True)):
        drifts = plan.request.sigma is None and _is_wide([levels[number] for number in group])
        if drifts and _is_wide(_levels_once_white(sampled(group), measure(group).noise)):
            groups += _split(group, levels, at_gaps=False)
        else:
            groups.append(group)
    return [(group, partial(measure, group)) for group in sorted(groups)]


def _rough_sigma(samples: Sequence[Floats]) -> float:
    """Return a quick estimate of the noise level, from a few blocks of the first channel."""
    blocks = Blocks.of([sample[0] for sample in samples], 4, _ROUGH_BLOCKS)
    energies = blocks[blocks.spans > 0].energies(blocks.fine)
    return float(np.sqrt(np.median(energies))) if len(energies) else 0.0


def _levels_once_white(sources: Sequence[Source], noise: Noise) -> list[float]:
    """Return each page's noise level after whitening.

    They are alike if `noise` suits every page.
    """
    parts = (source.share_of_samples(0, 8)[0] for source in sources)
    layers = (noise.whiten(sample, Place(corner, in_stack=True)).layers for sample, corner in parts)
    return [_rough_sigma([each[0][0]]) for each in layers if each]


def _is_wide(levels: Sequence[float]) -> bool:
    low, high = np.percentile(levels or [0], [10, 90])
    return bool(high > _OTHER_NOISE * low)


def _split(numbers: Sequence[int], levels: Sequence[float], at_gaps: bool) -> list[Group]:
    """Group pages by their noise levels: cut at wide gaps, or else into narrow steps."""
    ratio, compared = (_OTHER_NOISE, -1) if at_gaps else (_SAME_NOISE, 0)
    groups: list[list[int]] = []
    for number in sorted(numbers, key=levels.__getitem__):
        if not groups or levels[number] > ratio * levels[groups[-1][compared]]:
            groups.append([])
        groups[-1].append(number)
    return [tuple(sorted(group)) for group in groups]


def _shared(scalings: Sequence[Scaling]) -> Scaling:
    black = min(each.black for each in scalings)
    span = max(each.black - black + each.span for each in scalings)
    return Scaling(black, span, max(each.occupied for each in scalings))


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
    """Apply an earlier estimate of `noise` to a picture, and return what to remove from each page.

    It is scaled by the request's strength. `InputError` is raised if the picture's channels or
    pages do not match the estimate's.
    """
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
