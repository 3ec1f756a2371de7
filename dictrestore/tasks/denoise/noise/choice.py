"""Decide how to remove the noise that lies in every pixel, whatever made it.

| The noise                                | Is removed by                                      |
|------------------------------------------|----------------------------------------------------|
| White, and of one level                  | The method                                         |
| Independent from pixel to pixel          | The method and the blind cascade, by a `Contest`   |
| Correlated, in a photograph              | Both, with the method on `CameraNoise`             |
| Correlated, in a measurement             | The blind cascade                                  |
| Not there, as the blind cascade believes | Nothing                                            |

`camera`: the grain of a photograph is taken for noise, with no more evidence asked.

`photon`: the grain of a measurement is taken for noise, with no more evidence asked.
"""

from dataclasses import replace

import numpy as np

from dictrestore.tasks.denoise.noise import white
from dictrestore.tasks.denoise.noise.base import Noise, NoNoise
from dictrestore.tasks.denoise.noise.blind import BlindNoise, Residual
from dictrestore.tasks.denoise.noise.camera import camera_noise
from dictrestore.tasks.denoise.noise.channels import PerChannel, combined
from dictrestore.tasks.denoise.noise.contest import Contest
from dictrestore.tasks.denoise.noise.photon import exact_counts, fit_line, line_through
from dictrestore.tasks.denoise.noise.samples import Estimate, SampleStatistics

# Of `Residual.belief`: under the first nothing is removed, and over the second all the noise.
_BELIEFS = {1: (0.5, 0.75), 3: (0.35, 0.55)}  # by the number of channels
_SURE = 0.92  # under this belief, correlation in what is removed may come from texture
_METHODS_SHARE = 0.65  # in a photograph
_MOST_CORRELATION = 0.06  # between neighbours, of noise that counts as independent
_UNLIKE_CHANNELS = 8.0  # a ratio of levels that the colours of one photograph do not reach


def ordinary_noise(stats: SampleStatistics, source: str | None = None) -> Noise:
    """The user's sigma, or else what is found.

    A `source`, "photon" or "camera", says that there is noise, and what made it.
    """
    if stats.sigma is not None and source is None:
        return white.stated(stats)
    is_open = source is None and not stats.origin.lossy
    if is_open and white.is_plain(stats) and not exact_counts(stats.per_channel[0]):
        even = white.estimated(stats)
        # Where colours share their fine noise, they often have coarse blotches of their own.
        if not (isinstance(even, PerChannel) and even.together):
            return even if _would_show(stats, even) else NoNoise()
    if stats.channel_count == 1 or _is_one_photograph(stats):
        return _of_one_sensor(stats, source)
    noises = [ordinary_noise(stats.of_channel(i), source) for i in range(stats.channel_count)]
    has_grain = any(isinstance(noise, BlindNoise) for noise in noises)
    return PerChannel(noises) if has_grain else combined(stats, noises)


def _is_one_photograph(stats: SampleStatistics) -> bool:
    levels = [measured.level.sigma for measured in stats.per_channel]
    is_alike = max(levels) <= _UNLIKE_CHANNELS * max(min(levels), stats.whole / 2)
    return stats.may_be_colour and is_alike


def _of_one_sensor(stats: SampleStatistics, source: str | None) -> Noise:
    if max(each.histogram.count for each in stats.per_channel) < 3:
        return NoNoise()
    residual = Residual(stats)
    beliefs = _BELIEFS[stats.channel_count]
    believed = float(np.interp(residual.belief, beliefs, (0, 1))) if source != "camera" else 1.0
    contest = Contest(stats)
    if source != "camera" and (direct := _independent(residual, contest, believed, source)):
        # The contest favours a denoiser that blurs print, so the cascade enters only when sure.
        is_texture = residual.correlation > _MOST_CORRELATION
        if not stats.trained or believed < 1 or is_texture:
            return direct
        blind = BlindNoise(residual.profile, direct, share=0, levels=residual.across)
        share = 1 - contest.challengers_share(direct, blind)
        return (
            direct
            if share == 1
            else replace(blind, share=share, ensemble=_ensemble_size(stats, share))
        )
    believed = 1.0 if source else believed
    if not (believed and residual.is_visible(believed)):
        return NoNoise(has_grain=residual.is_visible(residual.belief))
    is_photograph = source == "camera" or (source is None and stats.channel_count == 3)
    is_counted = not is_photograph and stats.channel_count == 1
    line = line_through(*residual.by_brightness) if is_counted else None
    is_methods = not stats.trained or (is_photograph and stats.hurried)
    share = 1.0 if is_methods else _METHODS_SHARE * is_photograph
    partner = line or camera_noise(residual)
    # Colour doubles the cascade's time, and on real cameras the method alone cleans it as well.
    leaves_colour = 0 < share < 1 and stats.preset != "best"
    profile = residual.profile_of(1) if leaves_colour else residual.profile
    return BlindNoise(
        profile, partner, share, believed, residual.across, _ensemble_size(stats, share)
    )


def _independent(
    residual: Residual, contest: Contest, believed: float, source: str | None
) -> Noise | None:
    """Exact counts, or else white noise or photon noise, whichever predicts the picture better."""
    stats, per_channel = residual.stats, residual.stats.per_channel
    if all(counted := [*map(exact_counts, per_channel)]):
        return combined(stats, [each for each in counted if each])
    is_white = np.mean([each.has_white_noise for each in per_channel]) > 0.5
    if not is_white or (residual.belief > _SURE and residual.correlation > _MOST_CORRELATION):
        return None
    if stats.origin.lossy and not believed:  # the ringing of sharp print looks white too
        return None
    even = white.estimated(stats)
    rising = combined(stats, [fit_line(each) or white.of_channel(each) for each in per_channel])
    if source:
        return rising
    if rising.kind == "photon" and believed and contest.challengers_share(even, rising) > 0.5:
        return rising
    return even if _would_show(stats, even) else None


def _ensemble_size(stats: SampleStatistics, share: float) -> int:
    """Where the method has no share, its time goes to the blind cascade."""
    return 1 if share or stats.hurried else 4


def _would_show(stats: SampleStatistics, noise: Noise) -> bool:
    return noise.sigma > (stats.step or 0)


def find_camera(stats: SampleStatistics) -> Estimate:
    """Take the grain of a photograph for noise, without asking for more evidence."""
    return white.stated_or(stats, ordinary_noise(stats, "camera"))


def find_photon(stats: SampleStatistics) -> Estimate:
    """Take the grain of a measurement for noise, without asking for more evidence."""
    return white.stated_or(stats, ordinary_noise(stats, "photon"))
