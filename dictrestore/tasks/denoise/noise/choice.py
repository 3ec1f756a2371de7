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

from dictrestore.imaging.statistics import ramp
from dictrestore.tasks.denoise.noise import white
from dictrestore.tasks.denoise.noise.base import Noise, NoNoise
from dictrestore.tasks.denoise.noise.blind import Blend, Expert, Residual, correlation
from dictrestore.tasks.denoise.noise.camera import camera_noise
from dictrestore.tasks.denoise.noise.channels import PerChannel, combined
from dictrestore.tasks.denoise.noise.photon import PhotonNoise, exact_counts, fit_line
from dictrestore.tasks.denoise.noise.samples import Estimate, SampleStatistics

# Each weight goes in a line from 0, at the first of these values of its statistic, to 1.
_CONFIDENCE = {1: (0.4, 0.8), 3: (0.2, 0.4)}  # `Residual.confidence`, by the number of channels
_VISIBILITY, _FAINTNESS = (0.7, 1.05), (6.0, 4.0)  # sigma, over the least that survives rounding
_WHITE_TILT, _FLAT_TILT = (1.5, 1.25), (1.06, 1.03)  # `NoiseLevel.tilt`, or its inverse
_WHITE_EXCESS, _PHOTON_EXCESS = (0.025, 0.002), (0.4, 0.1)  # `Residual.excess`
_WHITE_CORRELATION, _PHOTON_CORRELATION = (0.07, 0.01), (0.2, 0.05)  # of neighbouring pixels
_RISE = 1.15, 1.3  # sigma in the brightest blocks, over that in the quietest
STAR_SPREAD = 0.06, 0.12  # `Residual.spread`: sparse photons reach 0.05 by chance, sharp stars 0.19
_PRINT, _PRINT_DOUBT = (0.5, 0.35), 4  # `gap_ratio`, and what it adds to the confidence's exponent
_TEXTURE = 0.2, 0.6  # `Residual.detail`
_CAUTION = 0.15  # the share of faint noise that is left in texture, as it may be the picture's own
# The network errs otherwise than the method, so a blend beats both. The method's share is the first
# in a smooth specimen, which the network knows best, and the second in a photograph.
_SHARES = 0.15, 0.65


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
    whitened = [each.parts[0] if isinstance(each, Blend) else each for each in apart.noises]
    for index in (index for index, each in enumerate(whitened) if each.kind == "camera"):
        whitened[index] = white.of_channel(stats.per_channel[index])
    joint = combined(stats, whitened)
    return apart if joint.channel_model == "independent" else joint


def _blend(stats: SampleStatistics, source: str | None) -> Noise:
    """Return the noise of one channel, or of the three colours of a photograph."""
    if max(each.histogram.count for each in stats.per_channel) < 3:
        return NoNoise()
    residual = Residual(stats)
    counts = [each for each in map(exact_counts, stats.per_channel) if each]
    is_counted = len(counts) == stats.channel_count and source != "camera"
    whiteness = 0.0 if source or is_counted else _whiteness(residual)
    # A flat spectrum is evidence enough of noise, except that a JPEG's ringing has one too.
    evidence = 1.0 if source or is_counted else 0.0 if stats.origin.lossy else whiteness
    if whiteness == evidence == 1:
        return white.estimated(stats)
    strength = 1.0 if is_counted else _strength(residual, evidence)
    if strength == 0:
        return NoNoise(has_grain=residual.sigma * residual.confidence > stats.least_visible)

    independence = ramp(correlation(residual.removed), _PHOTON_CORRELATION)
    lines, fit = (counts, 1.0) if is_counted else _photon_lines(residual, source, independence)
    photons, texture = (1 - whiteness) * fit, ramp(residual.detail, _TEXTURE)
    is_photograph = source == "camera" or (source is None and stats.channel_count == 3)
    cameras = 1 - fit if is_photograph else (1 - independence) * texture / 2 * (source is None)
    favour = float(is_photograph or stats.channel_count > 1)
    share = favour if stats.hurried else float(np.interp(max(favour, texture), (0, 1), _SHARES))

    # The first expert leads: the report describes it, and stacks and papers' methods use it alone.
    experts = [Expert(camera_noise(residual), (1 - whiteness) * cameras, share)]
    if lines:
        photon = Expert(combined(stats, lines), photons, share)
        experts.insert(int(is_photograph and fit < 0.5), photon)
    if whiteness:
        experts.insert(0 if whiteness > 0.5 else 2, Expert(white.estimated(stats), whiteness, 1))
    return Blend.of(experts, residual, strength, is_photograph or whiteness + photons > 0.5)


def _strength(residual: Residual, evidence: float) -> float:
    """Return the share of the noise to remove, given `evidence` for it (0 to 1) from elsewhere."""
    size, doubt = residual.sigma / residual.stats.least_visible, 0.0
    if evidence < 1:
        is_grey = residual.stats.channel_count == 1
        caution = _CAUTION * is_grey * ramp(residual.detail, _TEXTURE) * ramp(size, _FAINTNESS)
        doubt = (1 - evidence) * (1 - _trust(residual) * (1 - caution))
    return (1 - doubt) * ramp((1 - doubt) * size, _VISIBILITY)


def _photon_lines(
    residual: Residual, source: str | None, independence: float
) -> tuple[list[PhotonNoise], float]:
    """Return each channel's photon noise and the weight, 0 to 1, of that model; or none and 0."""
    pairs = zip(residual.stats.per_channel, residual.by_channel, strict=True)
    lines = [line for measured, levels in pairs if (line := fit_line(measured, *levels))]
    if source == "camera" or len(lines) < residual.stats.channel_count:
        return [], 0.0
    excess = residual.excess([each.variance for each in lines])
    return lines, independence * ramp(excess, _PHOTON_EXCESS)


def _whiteness(residual: Residual) -> float:
    """Return the weight, 0 to 1, of white noise at the level that the finest detail allows."""
    stats = residual.stats
    sigmas, tilts = np.transpose([each.level for each in stats.per_channel])
    if not sigmas.all() or any(each.is_drawn for each in stats.per_channel):
        return 0.0
    tilt = float(np.median(np.maximum(tilts, 1 / tilts)))
    weight = ramp(tilt, _WHITE_TILT) * ramp(stats.white_sigma / stats.least_visible, _VISIBILITY)
    # Texture tilts the spectrum, and stars correlate the residual; coarse noise does both.
    lag = correlation([each[:1] for each in residual.unprompted])
    fit = ramp(residual.excess([lambda x: np.full_like(x, stats.white_sigma**2)]), _WHITE_EXCESS)
    fit *= max(ramp(tilt, _FLAT_TILT), ramp(lag, _WHITE_CORRELATION))
    # Photon noise may show only in a few bright cells, where the network's own error hides it.
    bright = stats.per_channel[0].bright_level
    fit *= 1 - ramp(bright.sigma / sigmas[0], _RISE) * ramp(bright.tilt, _WHITE_TILT)
    # If quiet parts have a flat spectrum, the noise is independent, and whatever spreads is signal.
    fit = max(fit, ramp(tilt, _FLAT_TILT) * ramp(residual.spread, STAR_SPREAD))
    # Plain white noise is the common case, and needs no second run of the network.
    return weight if fit == 1 else weight * (1 - (1 - fit) * _trust(residual))


def _trust(residual: Residual) -> float:
    """Return how far, 0 to 1, the network is believed that there is noise.

    It takes dense print for noise, so there it is believed only when it is all but certain.
    """
    stats = residual.stats
    power = 1 + _PRINT_DOUBT * ramp(stats.per_channel[0].gap_ratio, _PRINT)
    return ramp(residual.confidence**power, _CONFIDENCE[stats.channel_count])


def is_clearly_not_white(stats: SampleStatistics) -> bool:
    """Return whether there is noise that a model for white noise of one level would leave."""
    noise = ordinary_noise(replace(stats, sigma=None, trained=True))
    blends = [each for each in (noise, *noise.parts) if isinstance(each, Blend)]
    return any(e.strength > 0.5 and all(x.noise.kind != "white" for x in e.experts) for e in blends)


def find_camera(stats: SampleStatistics) -> Estimate:
    """Take the grain of a photograph for noise, without asking for more evidence."""
    return white.stated_or(stats, ordinary_noise(stats, "camera"))


def find_photon(stats: SampleStatistics) -> Estimate:
    """Take the grain of a measurement for noise, without asking for more evidence."""
    return white.stated_or(stats, ordinary_noise(stats, "photon"))
