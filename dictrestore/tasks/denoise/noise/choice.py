"""Share the noise that lies in every pixel among experts, by weights that vary continuously.

| Expert                               | Its weight grows as                                 |
|--------------------------------------|-----------------------------------------------------|
| The method, on white or photon noise | That model accounts for what the network removes    |
| The method, on `CameraNoise`         | Neighbouring pixels share their noise               |
| The blind network                    | The others do not apply. It tempers their errors too |

The blend is applied as far as the network is confident that there is noise at all.
"""

from dataclasses import replace

import numpy as np

from dictrestore.tasks.denoise.noise import white
from dictrestore.tasks.denoise.noise.base import Noise, NoNoise
from dictrestore.tasks.denoise.noise.blind import Blend, Expert, Residual, correlation
from dictrestore.tasks.denoise.noise.camera import camera_noise
from dictrestore.tasks.denoise.noise.channels import PerChannel, combined
from dictrestore.tasks.denoise.noise.photon import exact_counts, fit_line
from dictrestore.tasks.denoise.noise.samples import Estimate, SampleStatistics

# Each weight goes in a line from 0, at the first of these values of its statistic, to 1.
_CONFIDENCE = {1: (0.4, 0.8), 3: (0.2, 0.45)}  # `Residual.confidence`, by the number of channels
_VISIBILITY, _FAINTNESS = (0.7, 1.2), (6.0, 4.0)  # sigma, over the least that survives rounding
_WHITE_TILT = 1.5, 1.25  # the ratio of the upper middle frequencies and the highest, either way
_WHITE_EXCESS, _PHOTON_EXCESS = (0.025, 0.002), (0.4, 0.1)  # `Residual.excess`
_WHITE_CORRELATION, _PHOTON_CORRELATION = (0.07, 0.01), (0.2, 0.05)  # of neighbouring pixels
_TEXTURE = 0.2, 0.6  # `Residual.detail`
_CAUTION = 0.15  # the share of faint noise that is left in texture, as it may be the picture's own
# The network errs otherwise than the method, so a blend beats both. The method's share is the first
# in a smooth specimen, which the network knows best, and the second in a photograph.
_SHARES = 0.25, 0.65


def ordinary_noise(stats: SampleStatistics, source: str | None = None) -> Noise:
    """Return white noise of the user's sigma, or else the noise that is found in every pixel.

    A `source`, "photon" or "camera", says that there is noise, and what made it.
    """
    if stats.sigma is not None and source is None:
        return white.stated(stats)
    if stats.channel_count == 1 or stats.is_one_photograph:
        return _blend(stats, source)
    apart = PerChannel([_blend(stats.of_channel(i), source) for i in range(stats.channel_count)])
    # Channels can be mixed only once their noise is white, which leaves the network no part.
    if 2 * sum(each.alone is not None for each in apart.noises) > stats.channel_count:
        return apart
    pairs = zip(apart.noises, stats.per_channel, strict=True)
    whitened = [
        each.parts[0]
        if each.kind == "photon"
        else white.of_channel(measured)
        if each.sigma
        else each
        for each, measured in pairs
    ]
    joint = combined(stats, whitened)
    return apart if joint.channel_model == "independent" else joint


def _blend(stats: SampleStatistics, source: str | None) -> Noise:
    """Return the noise of one channel, or of the three colours of a photograph."""
    if max(each.histogram.count for each in stats.per_channel) < 3:
        return NoNoise()
    residual = Residual(stats)
    lines = [each for each in map(exact_counts, stats.per_channel) if each and source != "camera"]
    is_counted = len(lines) == stats.channel_count
    whiteness = 0.0 if source or is_counted else _whiteness(residual)
    # A flat spectrum is evidence enough of noise, except that a JPEG's ringing has one too.
    evidence = 0.0 if stats.origin.lossy else whiteness
    if evidence == 1:
        return white.estimated(stats)
    texture, size = _ramp(residual.detail, _TEXTURE), residual.sigma / stats.least_visible
    caution = _CAUTION * texture * _ramp(size, _FAINTNESS) * (stats.channel_count == 1)
    trust = 1.0 if source or is_counted else _trust(residual) * (1 - caution)
    strength = trust + evidence * (1 - trust)
    if not is_counted:
        strength *= _ramp(strength * size, _VISIBILITY)
    if strength == 0:
        return NoNoise(has_grain=residual.sigma * residual.confidence > stats.least_visible)

    independence = (
        0.0 if source == "camera" else _ramp(correlation(residual.removed), _PHOTON_CORRELATION)
    )
    photons = float(is_counted)
    if not is_counted and source != "camera":
        pairs = zip(stats.per_channel, residual.by_channel, strict=True)
        lines = [line for measured, levels in pairs if (line := fit_line(measured, *levels))]
        if len(lines) == stats.channel_count:
            excess = residual.excess([each.variance for each in lines])
            photons = independence * _ramp(excess, _PHOTON_EXCESS)
    is_photograph = source == "camera" or (source is None and stats.channel_count == 3)
    cameras = 1 - photons if is_photograph else (1 - independence) * (source is None)
    share = _SHARES[1] if is_photograph or len(lines) > 1 else np.interp(texture, (0, 1), _SHARES)
    share = round(share) if stats.hurried else share  # no time for both

    # The first expert leads: the report describes it, and stacks and papers' methods use it alone.
    experts = [Expert(camera_noise(residual), (1 - whiteness) * cameras, share)]
    if len(lines) == stats.channel_count:
        photon = Expert(combined(stats, lines), (1 - whiteness) * photons, share)
        experts.insert(int(is_photograph and photons < 0.5), photon)
    if whiteness:
        experts.insert(0 if whiteness > 0.5 else 2, Expert(white.estimated(stats), whiteness, 1))
    can_whiten = is_photograph or whiteness + (1 - whiteness) * photons > 0.5
    return Blend.of(experts, residual, strength, can_whiten)


def _whiteness(residual: Residual) -> float:
    """Return the weight, 0 to 1, of white noise at the level that the finest detail allows."""
    stats = residual.stats
    sigmas, tilts = np.transpose([each.level for each in stats.per_channel])
    if not sigmas.all() or any(each.is_drawn for each in stats.per_channel):
        return 0.0
    sigma = stats.white_sigma
    weight = _ramp(float(np.median(np.maximum(tilts, 1 / tilts))), _WHITE_TILT)
    weight *= _ramp(sigma / stats.least_visible, _VISIBILITY)
    fit = _ramp(residual.excess([lambda means: np.full_like(means, sigma**2)]), _WHITE_EXCESS)
    fit *= _ramp(correlation([each[:1] for each in residual.unprompted]), _WHITE_CORRELATION)
    # Plain white noise is the common case, and needs no second run of the network.
    return weight if fit == 1 else weight * (1 - (1 - fit) * _trust(residual))


def _trust(residual: Residual) -> float:
    """Return how far, 0 to 1, the network is believed that there is noise."""
    return _ramp(residual.confidence, _CONFIDENCE[residual.stats.channel_count])


def _ramp(value: float, ends: tuple[float, float]) -> float:
    return float(np.clip((value - ends[0]) / (ends[1] - ends[0]), 0, 1))


def is_clearly_not_white(stats: SampleStatistics) -> bool:
    """Return whether there is noise that a model for white noise of one level would leave."""
    noise = ordinary_noise(replace(stats, sigma=None, trained=True))
    blends = [each for each in (noise, *noise.parts) if isinstance(each, Blend)]
    return any(e.strength == 1 and all(x.noise.kind != "white" for x in e.experts) for e in blends)


def find_camera(stats: SampleStatistics) -> Estimate:
    """Take the grain of a photograph for noise, without asking for more evidence."""
    return white.stated_or(stats, ordinary_noise(stats, "camera"))


def find_photon(stats: SampleStatistics) -> Estimate:
    """Take the grain of a measurement for noise, without asking for more evidence."""
    return white.stated_or(stats, ordinary_noise(stats, "photon"))
