"""Estimate the noise of a page, or of the pages of a stack, before any of it is restored."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dictrestore.core.errors import option
from dictrestore.core.origin import Origin
from dictrestore.imaging.colour import to_planes
from dictrestore.pipeline.request import Plan, Request
from dictrestore.pipeline.scaling import Scaling
from dictrestore.pipeline.source import Source
from dictrestore.tasks.denoise.guards import KeepingGrain, for_whole_numbers, guarded
from dictrestore.tasks.denoise.noise.base import Description, Noise, NoNoise, WhiteNoise
from dictrestore.tasks.denoise.noise.blocks import estimate_sigma
from dictrestore.tasks.denoise.noise.channels import Grey
from dictrestore.tasks.denoise.noise.choice import is_clearly_not_white
from dictrestore.tasks.denoise.noise.compression import from_file, from_pixels
from dictrestore.tasks.denoise.noise.halftone import halftone_advice
from dictrestore.tasks.denoise.noise.jpeg import CleanedFirst, JpegArtefacts
from dictrestore.tasks.denoise.noise.samples import Estimate, SampleStatistics, estimate_kind
from dictrestore.tasks.denoise.noise.white import level_across

# Noise is lost in float32 rounding if it is under both of these: a level on the 0-255 scale, and a
# share of the picture's usual value. One very bright source puts all else near zero on that scale.
_NEGLIGIBLE_SIGMA, _NEGLIGIBLE_SHARE = 1e-3, 1e-4
_ROUNDING_SIGMA = 12**-0.5  # of whole numbers
_DEPTH_ADVICE = (
    "the noise is so faint that rounding to whole numbers undoes much of the gain; "
    f"{option('depth', 'float')} keeps it"
)
_NOTHING_ADVICE = (
    f"no noise was found, so none was removed; if you see some, give {option('sigma')}"
)
_NOT_WHITE_ADVICE = (
    "the model was trained for white noise, and this noise is clearly not white; leave out "
    f"{option('model')}, or learn from pairs with {option('targets')}"
)
_FINEST_CLEANED_LEVEL = 0.6  # before enlarging; a better JPEG has nothing to gain


@dataclass(frozen=True)
class PageEstimate:
    """The noise to remove. It can be pickled, and holds for any page that is put on `scaling`."""

    scaling: Scaling
    noise: Noise
    sigma: float | None = None  # in the image's units; None if none was asked for
    description: Description | None = None
    advice: tuple[str, ...] = ()


def estimate_page_noise(plan: Plan, sources: Sequence[Source], origin: Origin) -> PageEstimate:
    """Return the noise of one page, or of several that share a scaling."""
    request, scaling = plan.request, sources[0].scaling
    is_trained = plan.solver.noise != "white"
    stated = plan.sigma(scaling.span)
    sigma = None if stated is None else stated / scaling.unit
    if request.noise is None and not is_trained:
        (found, advice), is_described = _as_in_the_papers(sources, sigma), False
    else:
        stats = replace(
            sample_statistics(sources, origin),
            sigma=sigma,
            trained=is_trained and request.model is None,  # a user's own model does all the work
            preset=request.preset,
        )
        found, advice = _find(request.noise or "auto", stats, sources, guard=True)
        is_described = request.noise is not None or sigma is None
        if is_trained and request.model and is_clearly_not_white(stats):
            advice = _NOT_WHITE_ADVICE

    noise = to_remove(found, request)
    if sources[0].pixels.dtype.kind != "f" and not request.depth:
        is_rounded_away = 0 < noise.sigma * scaling.unit < _ROUNDING_SIGMA
        if is_rounded_away and sigma is None and noise.kind not in ("photon", "jpeg", "impulse"):
            found = noise = NoNoise()
        noise, is_faint = for_whole_numbers(noise, scaling, sigma is None and is_described)
        advice = _DEPTH_ADVICE if is_faint and is_described else advice
    if sigma is None and not noise.changes_pixels:
        advice = advice or _NOTHING_ADVICE
    return PageEstimate(
        scaling,
        noise if noise.changes_pixels and not _is_negligible(noise, sources[0]) else NoNoise(),
        found.sigma * scaling.unit if stated is None else stated * request.strength,
        _described(found, stats, scaling) if is_described else None,
        (advice,) if advice and request.strength else (),
    )


def to_remove(noise: Noise, request: Request) -> Noise:
    """Return what to remove of an estimated noise, by the request's `strength` and `grain`."""
    noise = noise.scaled(request.strength)
    return KeepingGrain(noise, request.grain) if request.grain else noise


def _described(noise: Noise, stats: SampleStatistics, scaling: Scaling) -> Description:
    across = level_across(stats, noise)
    across = across and (np.array(across) * scaling.unit).tolist()
    return noise.report(scaling.black, scaling.unit, stats.channel_count) | {"across": across}


def _as_in_the_papers(sources: Sequence[Source], sigma: float | None) -> Estimate:
    """Return white noise of the given or the estimated sigma, without allowing for clipping."""
    if sigma is None:
        sigma = estimate_sigma([to_planes(each) for source in sources for each in source.samples])
    return Estimate(WhiteNoise(sigma))


def stated_noise(plan: Plan, source: Source, origin: Origin) -> PageEstimate:
    """Return the white noise that the user states, for a task that estimates none itself."""
    scaling, stated = source.scaling, plan.sigma(source.scaling.span)
    noise: Noise = WhiteNoise((stated or 0) / scaling.unit)
    if stated and plan.solver.noise != "white":
        stats = replace(sample_statistics([source], origin), sigma=noise.sigma)
        noise = _find("white", stats, [source], guard=False).noise
    noise = noise.scaled(plan.request.strength)
    if not noise.changes_pixels or _is_negligible(noise, source):
        noise = NoNoise()
    return PageEstimate(scaling, noise, stated and stated * plan.request.strength)


def with_jpeg_artefacts(found: PageEstimate, source: Source, origin: Origin) -> PageEstimate:
    """Add to an estimate any blocks and ringing of a JPEG, which enlarging would sharpen."""
    scaling, noise = found.scaling, found.noise
    stats = sample_statistics([source], origin)
    if dots := halftone_advice(stats, before_another_task=True):
        found = replace(found, advice=(dots,))
    compression = from_file(stats) or (from_pixels(stats) if stats.step else None)
    if not compression or compression.level() <= _FINEST_CLEANED_LEVEL * compression.step:
        return found
    artefacts = JpegArtefacts(compression)
    noise = CleanedFirst(noise, artefacts) if noise.changes_pixels else artefacts
    return replace(found, noise=noise, description=_described(artefacts, stats, scaling))


def _find(name: str, stats: SampleStatistics, sources: Sequence[Source], guard: bool) -> Estimate:
    is_grey = all(source.is_grey_as_colour for source in sources)
    if is_grey:
        stats = replace(stats, samples=[sample[:1] for sample in stats.samples])
    noise, advice = estimate_kind(name, stats)
    if guard and noise.sigma:
        noise = guarded(noise, stats)
    return Estimate(Grey(noise) if is_grey else noise, advice)


def _is_negligible(noise: Noise, source: Source) -> bool:
    if not 0 < noise.sigma <= _NEGLIGIBLE_SIGMA:
        return False
    usual = np.median([np.median(np.abs(sample)) for sample in source.samples])
    return bool(noise.sigma < max(_NEGLIGIBLE_SHARE * usual, 1e-9))


def sample_statistics(sources: Sequence[Source], origin: Origin) -> SampleStatistics:
    """Return the statistics of pages. A stack is sampled about as thinly as a large picture."""
    parts = [
        part
        for index, source in enumerate(sources)
        for part in source.share_of_samples(index, len(sources))
    ]
    samples, corners = zip(*parts, strict=True)
    dtype = sources[0].pixels.dtype
    whole = 0.0 if dtype.kind == "f" else 1 / sources[0].scaling.unit
    return SampleStatistics(
        samples,
        corners,
        origin,
        step=whole if dtype == np.uint8 else None,
        whole=whole,
        zero=-sources[0].scaling.black / sources[0].scaling.unit,
    )
