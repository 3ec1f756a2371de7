"""Decide how to remove the noise that lies in every pixel, whatever made it.

| The noise                                | Is removed by                                      |
|------------------------------------------|----------------------------------------------------|
| White, and of one level                  | The method                                         |
| Independent from pixel to pixel          | The method and the blind cascade, by a `Contest`   |
| Correlated, in a photograph              | Both, with the method on `CameraNoise`             |
| Correlated, in a measurement             | The blind cascade                                  |
| Not there, as the blind cascade believes | Nothing                                            |
"""

from dataclasses import replace

import numpy as np

from dictrestore.noise import white
from dictrestore.noise.base import Evidence, Noise
from dictrestore.noise.channels import PerChannel, combined
from dictrestore.noise.contest import Contest
from dictrestore.noise.correlated import camera_noise
from dictrestore.noise.counts import exact_counts, fit_line, line_through
from dictrestore.noise.grain import Grain
from dictrestore.noise.plain import NoNoise
from dictrestore.noise.residual import Residual

# Of `Residual.belief`: under the first nothing is removed, and over the second all the noise.
_BELIEFS = {1: (0.5, 0.75), 3: (0.35, 0.55)}  # by the number of channels
_SURE = 0.92  # under this belief, correlation in what is removed may come from texture
_METHODS_SHARE = 0.65  # in a photograph
_MOST_CORRELATION = 0.06  # between neighbours, of noise that counts as independent
_UNLIKE_CHANNELS = 8.0  # a ratio of levels that the colours of one photograph do not reach


def ordinary_noise(evidence: Evidence, source: str | None = None) -> Noise:
    """The user's sigma, or else what is found.

    A `source`, "photon" or "camera", says that there is noise, and what made it.
    """
    if evidence.sigma is not None and source is None:
        return white.stated(evidence)
    is_open = source is None and not evidence.origin.lossy
    if is_open and white.is_plain(evidence) and not exact_counts(evidence.readings[0]):
        even = white.estimated(evidence)
        # Where colours share their fine noise, they often have coarse blotches of their own.
        if not (isinstance(even, PerChannel) and even.together):
            return even if _would_show(evidence, even) else NoNoise()
    if evidence.channel_count == 1 or _is_one_photograph(evidence):
        return _of_one_sensor(evidence, source)
    noises = [ordinary_noise(evidence.of_channel(i), source) for i in range(evidence.channel_count)]
    has_grain = any(isinstance(noise, Grain) for noise in noises)
    return PerChannel(noises) if has_grain else combined(evidence, noises)


def _is_one_photograph(evidence: Evidence) -> bool:
    levels = [reading.level.sigma for reading in evidence.readings]
    is_alike = max(levels) <= _UNLIKE_CHANNELS * max(min(levels), evidence.whole / 2)
    return evidence.may_be_colour and is_alike


def _of_one_sensor(evidence: Evidence, source: str | None) -> Noise:
    if max(each.levels.count for each in evidence.readings) < 3:
        return NoNoise()
    residual = Residual(evidence)
    beliefs = _BELIEFS[evidence.channel_count]
    believed = float(np.interp(residual.belief, beliefs, (0, 1))) if source != "camera" else 1.0
    contest = Contest(evidence)
    if source != "camera" and (direct := _independent(residual, contest, believed, source)):
        # The contest favours a denoiser that blurs print, so the cascade enters only when sure.
        is_texture = residual.correlation > _MOST_CORRELATION
        if not evidence.trained or believed < 1 or is_texture:
            return direct
        blind = Grain(residual.profile, direct, share=0, levels=residual.across)
        share = 1 - contest.challengers_share(direct, blind)
        return direct if share == 1 else replace(blind, share=share, views=_views(evidence, share))
    believed = 1.0 if source else believed
    if not (believed and residual.is_visible(believed)):
        return NoNoise(has_grain=residual.is_visible(residual.belief))
    is_photograph = source == "camera" or (source is None and evidence.channel_count == 3)
    is_counted = not is_photograph and evidence.channel_count == 1
    line = line_through(*residual.by_brightness) if is_counted else None
    is_methods = not evidence.trained or (is_photograph and evidence.hurried)
    share = 1.0 if is_methods else _METHODS_SHARE * is_photograph
    partner = line or camera_noise(residual)
    # Colour doubles the cascade's time, and on real cameras the method alone cleans it as well.
    leaves_colour = 0 < share < 1 and evidence.preset != "best"
    profile = residual.profile_of(1) if leaves_colour else residual.profile
    return Grain(profile, partner, share, believed, residual.across, _views(evidence, share))


def _independent(
    residual: Residual, contest: Contest, believed: float, source: str | None
) -> Noise | None:
    """Exact counts, or else white noise or photon noise, whichever predicts the picture better."""
    evidence, readings = residual.evidence, residual.evidence.readings
    if all(counted := [*map(exact_counts, readings)]):
        return combined(evidence, [each for each in counted if each])
    is_white = np.mean([each.has_white_noise for each in readings]) > 0.5
    if not is_white or (residual.belief > _SURE and residual.correlation > _MOST_CORRELATION):
        return None
    if evidence.origin.lossy and not believed:  # the ringing of sharp print looks white too
        return None
    even = white.estimated(evidence)
    rising = combined(evidence, [fit_line(each) or white.of_channel(each) for each in readings])
    if source:
        return rising
    if rising.kind == "photon" and believed and contest.challengers_share(even, rising) > 0.5:
        return rising
    return even if _would_show(evidence, even) else None


def _views(evidence: Evidence, share: float) -> int:
    """Where the method has no share, its time goes to the blind cascade."""
    return 1 if share or evidence.hurried else 4


def _would_show(evidence: Evidence, noise: Noise) -> bool:
    return noise.sigma > (evidence.step or 0)
