"""`auto`: remove what there is evidence for, and name the option for whatever is left."""

from dataclasses import replace

from dictrestore.core.errors import option
from dictrestore.tasks.denoise.noise import halftone, impulse, jpeg, stripes, white
from dictrestore.tasks.denoise.noise.base import Noise, NoNoise
from dictrestore.tasks.denoise.noise.blind import Blend
from dictrestore.tasks.denoise.noise.choice import ordinary_noise
from dictrestore.tasks.denoise.noise.compression import from_file, from_pixels
from dictrestore.tasks.denoise.noise.photon import exact_counts
from dictrestore.tasks.denoise.noise.samples import Estimate, SampleStatistics

_NOISY_ISO = 1600  # from here up, a photograph's grain is taken for noise
_MOSTLY = 0.8  # a warning says so if less than this share of the noise is removed
_HOT_ADVICE = (
    "it has lone bright pixels, which were kept; "
    f"if they are hot pixels, give {option('noise', 'impulse')}"
)


def find(stats: SampleStatistics) -> Estimate:
    """Estimate whatever noise there is evidence for, unless the user gave a sigma."""
    if stats.sigma is not None:
        return Estimate(ordinary_noise(stats))
    if dots := halftone.halftone_advice(stats):
        # An array of spots has a screen's spectrum too, but unlike ink it lies under white noise.
        under = ordinary_noise(stats)
        if under.kind not in ("white", "photon") or under.alone:
            return Estimate(_compression(stats, NoNoise()), dots)
        return Estimate(under)
    if specks := _salt_and_pepper(stats):
        return Estimate(specks)
    if even := _white_among_hot_pixels(stats):
        return Estimate(even, _HOT_ADVICE)
    is_known = (stats.origin.iso or 0) >= _NOISY_ISO
    grain = ordinary_noise(stats, "camera" if is_known else None)
    noise = _compression(stats, grain)
    return Estimate(noise, _advice(stats, grain, noise))


def _salt_and_pepper(stats: SampleStatistics) -> Noise | None:
    """Return salt and pepper, if there is any, with the noise that is left once it is filled."""
    if stats.origin.lossy or not (extremes := impulse.salt_and_pepper(stats)):
        return None
    if all(map(exact_counts, stats.per_channel)):  # whose empty pixels look like pepper
        return None
    filled, impulses = impulse.without(stats, impulse.Impulses(NoNoise(), extremes, ()))
    return replace(impulses, inner=ordinary_noise(filled))


def _white_among_hot_pixels(stats: SampleStatistics) -> Noise | None:
    """Return the white noise around lone bright pixels, which the blind network would remove."""
    if stats.is_for_display or not impulse.has_hot_pixels(stats):
        return None
    outliers = impulse.Impulses(NoNoise(), None, impulse.least_jumps(stats))
    filled, _ = impulse.without(stats, outliers)
    return white.estimated(filled) if ordinary_noise(filled).kind == "white" else None


def _compression(stats: SampleStatistics, grain: Noise) -> Noise:
    """Return a JPEG's artefacts, even in a file of another format, unless `grain` is stronger."""
    may_show_blocks = stats.step and grain.kind not in ("white", "photon")
    found = from_file(stats) or (from_pixels(stats) if may_show_blocks else None)
    return jpeg.stronger_of(stats, found, grain) if found else grain


def _advice(stats: SampleStatistics, grain: Noise, noise: Noise) -> str | None:
    """Return a warning about the first thing that was seen and left, if any."""
    more = option("noise", "camera" if stats.is_for_display else "photon")
    is_left = isinstance(grain, NoNoise) and grain.has_grain and noise.kind != "white"
    if (is_left or grain.sigma) and stripes.are_evident(stats, noise):
        return f"it has stripes, which were kept; {option('noise', 'stripes')} removes them"
    if is_left:
        return f"its grain may be texture, so it was left; {more} removes it"
    if noise.kind == "none":
        return (
            "no noise was found, so none was removed; if you see some, "
            f"give {option('sigma')}, {more} or {option('noise', 'white')}"
        )
    if isinstance(grain, Blend) and grain.strength < _MOSTLY and noise.kind != "white":
        return f"its grain may be texture, so some was left; {more} removes more"
    is_kept = not (isinstance(grain, Blend) or stats.is_for_display)
    return _HOT_ADVICE if is_kept and impulse.has_hot_pixels(stats) else None
