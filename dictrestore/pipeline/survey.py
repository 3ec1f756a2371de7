"""Settle what noise a picture has, or the pages of a stack, before any of it is restored."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dictrestore.core.errors import option
from dictrestore.core.origin import Origin
from dictrestore.noise import get_kind
from dictrestore.noise.base import Description, Evidence, Finding, Grid, Noise, to_planes
from dictrestore.noise.channels import Grey
from dictrestore.noise.eigenvalues import estimate_sigma
from dictrestore.noise.halftone import halftone_advice
from dictrestore.noise.jpeg import CleanedFirst
from dictrestore.noise.jpeg.cleaning import JpegDamage
from dictrestore.noise.jpeg.compression import from_file, from_pixels
from dictrestore.noise.plain import NoNoise, WhiteNoise
from dictrestore.noise.white import level_across
from dictrestore.pipeline.evidence import gather
from dictrestore.pipeline.guards import guarded
from dictrestore.pipeline.guards.rounding import for_whole_numbers
from dictrestore.pipeline.plan import Plan
from dictrestore.pipeline.scaling import Scaling
from dictrestore.pipeline.source import Source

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
_IN_EVERY_REPORT = {"brightness": None, "sigmas": [0.0], "colour_ratio": 1.0, "correlation": 1.0}
_FINEST_CLEANED_LEVEL = 0.6  # before enlarging; a better JPEG has nothing to gain


@dataclass(frozen=True)
class Survey:
    """The noise to remove. It can be pickled, and holds for any page that is put on `scaling`."""

    scaling: Scaling
    noise: Noise
    sigma: float | None = None  # in the image's units; None if none was asked for
    description: Description | None = None
    advice: tuple[str, ...] = ()


def survey(plan: Plan, sources: Sequence[Source], origin: Origin) -> Survey:
    """The noise of one page, or of several that share a scaling."""
    request, scaling = plan.request, sources[0].scaling
    is_trained = plan.method.solvers[request.task.name].noise != "white"
    stated = plan.sigma(scaling.span)
    sigma = None if stated is None else stated / scaling.unit
    if not request.task.estimates_noise:
        return _for_another_task(plan, sources, origin, stated, is_trained)
    if request.noise is None and not is_trained:
        finding, is_described = _as_in_the_papers(sources, sigma), False
        across = None
    else:
        evidence = replace(
            gather(sources, origin),
            sigma=sigma,
            trained=is_trained and request.model is None,  # a user's own model does all the work
            preset=request.preset,
        )
        finding = _find(request.noise or "auto", evidence, sources, guard=True)
        is_described = request.noise is not None or sigma is None
        across = level_across(evidence, finding.noise) if is_described else None

    noise, advice = finding.noise.scaled(request.strength), finding.advice
    if sources[0].pixels.dtype.kind != "f" and not request.depth:
        is_rounded_away = 0 < noise.sigma * scaling.unit < _ROUNDING_SIGMA
        if is_rounded_away and sigma is None and noise.kind not in ("photon", "jpeg", "impulse"):
            noise = NoNoise()
        noise, is_faint = for_whole_numbers(noise, scaling, sigma is None and is_described)
        advice = _DEPTH_ADVICE if is_faint and is_described else advice
    if sigma is None and not noise.changes_pixels:
        advice = advice or _NOTHING_ADVICE
    return Survey(
        scaling,
        noise if noise.changes_pixels and not _is_negligible(noise, sources[0]) else NoNoise(),
        noise.sigma * scaling.unit if stated is None else stated * request.strength,
        _described(noise, scaling, across) if is_described else None,
        (advice,) if advice and request.strength else (),
    )


def estimates_kind(plan: Plan) -> bool:
    """Whether the plan's noise is measured in a way that other pages can add to."""
    request = plan.request
    is_blind = request.sigma is None and plan.method.solvers[request.task.name].noise != "white"
    return request.task.estimates_noise and (request.noise is not None or is_blind)


def _described(noise: Noise, scaling: Scaling, across: Grid | None = None) -> Description:
    across = across and (np.array(across) * scaling.unit).tolist()
    return _IN_EVERY_REPORT | noise.describe(scaling.black, scaling.unit) | {"across": across}


def _as_in_the_papers(sources: Sequence[Source], sigma: float | None) -> Finding:
    """White noise, with nothing allowed for."""
    if sigma is None:
        sigma = estimate_sigma([to_planes(each) for source in sources for each in source.samples])
    return Finding(WhiteNoise(sigma))


def _for_another_task(
    plan: Plan, sources: Sequence[Source], origin: Origin, stated: float | None, is_trained: bool
) -> Survey:
    """Only the noise that the user states, and the damage of a JPEG, which would be sharpened."""
    scaling, strength = sources[0].scaling, plan.request.strength
    noise: Noise = WhiteNoise((stated or 0) / scaling.unit)
    if stated and is_trained:
        evidence = replace(gather(sources, origin), sigma=noise.sigma)
        noise = _find("white", evidence, sources, guard=False).noise
    noise = noise.scaled(strength)
    if not noise.changes_pixels or _is_negligible(noise, sources[0]):
        noise = NoNoise()
    found = Survey(scaling, noise, stated and stated * strength)
    if not (is_trained and plan.request.task.every_pixel):
        return found
    evidence = gather(sources, origin)
    if dots := halftone_advice(evidence, before_another_task=True):
        found = replace(found, advice=(dots,))
    compression = from_file(evidence) or (from_pixels(evidence) if evidence.step else None)
    if not compression or compression.level() <= _FINEST_CLEANED_LEVEL * compression.step:
        return found
    damage = JpegDamage(compression)
    noise = CleanedFirst(noise, damage) if noise.changes_pixels else damage
    return replace(found, noise=noise, description=_described(damage, scaling))


def _find(name: str, evidence: Evidence, sources: Sequence[Source], guard: bool) -> Finding:
    is_grey = all(source.is_grey_as_colour for source in sources)
    if is_grey:
        evidence = replace(evidence, samples=[sample[:1] for sample in evidence.samples])
    noise, advice = get_kind(name)(evidence)
    if guard and noise.sigma:
        noise = guarded(noise, evidence)
    return Finding(Grey(noise) if is_grey else noise, advice)


def _is_negligible(noise: Noise, source: Source) -> bool:
    if not 0 < noise.sigma <= _NEGLIGIBLE_SIGMA:
        return False
    usual = np.median([np.median(np.abs(sample)) for sample in source.samples])
    return bool(noise.sigma < max(_NEGLIGIBLE_SHARE * usual, 1e-9))
