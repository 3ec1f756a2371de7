"""The data steps of deblurring: move a guess at one sharp channel towards what was measured.

Each minimises its misfit plus `weight` |x - guess|^2. It holds x in units in which the noise is
white, as the denoiser needs: `start` is the first guess, and `finish` gives the channel's values.
"""

from dataclasses import dataclass

import numpy as np

from dictrestore.core.arrays import Floats, Mask
from dictrestore.imaging.blurring import Blur, VarianceLine, filtered

_MOMENTUM = 0.9  # the share of a step of Richardson-Lucy that the next one repeats, at most
_MOST_GROWTH = 3.0  # the factor by which one step of Richardson-Lucy may change a sample
_DARKEST = 1e-4  # sigmas above the background; a multiplicative step cannot leave zero
_LEAST_SEEN = 0.02  # the share of a sample's flux that must be measured for it to take full steps
_NEARBY = 2.0  # pixels: the sigma of local means, of flux and of the background
_SIGNIFICANT = 4.5  # standard deviations that noise reaches in a million samples
_DEEPENING = 8.0  # how many times deeper than it looks a dark detail may be


@dataclass
class LeastSquares:
    """The misfit |g(k * h(x)) - y|^2 of Gaussian noise, where h decodes and g encodes.

    With J the Jacobian at the guess and r the residual, the Gauss-Newton step is J'a, where
    (J J' + weight) a = r. Without a tone curve and with every sample measured, the FFT inverts that
    matrix; otherwise it preconditions conjugate gradients. They stop after `steps`, or when no
    sample of r is off by more than `sigma`.
    """

    blur: Blur
    channel: int
    start: Floats  # the blurred channel
    steps: int
    sigma: float
    fills_once: bool = False  # unmeasured samples keep what the first step predicts, for speed
    _is_raised: Mask | None = None  # the samples that the last step would have made brighter

    def step(self, guess: Floats, weight: float) -> Floats:
        """Return a channel that approximately minimises the misfit + `weight` |x - `guess`|^2."""
        blur, is_first = self.blur, self._is_raised is None
        guess, curve, gains = guess.clip(blur.darkest), blur.curve, blur.gains[self.channel]
        light = curve.decode(guess) if curve else guess
        spread = filtered(light, gains)
        predicted = curve.encode(spread) if curve else spread
        # A clipped sample is a lower bound. It counts if the prediction is under it, unless the
        # other samples have been seen to raise it.
        is_free = (predicted > self.start) | (True if self._is_raised is None else self._is_raised)
        counted = ~(blur.unknown[self.channel] | blur.clipped[self.channel] & is_free)
        counted |= self.fills_once and not is_first
        inner = curve.slope(guess, light) if curve else np.float32(1)
        outer = 1 / curve.slope(predicted, spread) if curve else np.float32(1)
        back, power, residual = gains.conj(), np.square(np.abs(gains)), self.start - predicted
        if not curve and counted.all():
            return guess + filtered(residual, back / (power + weight))

        def normal(values: Floats) -> Floats:
            if not curve:
                return filtered(values, power)
            return outer * filtered(inner * inner * filtered(outer * values, back), gains)

        residual *= counted
        dual, direction, energy = np.zeros_like(guess), np.zeros_like(guess), 1.0
        for _ in range(self.steps * (2 if is_first else 1)):
            smoothed = filtered(residual, 1 / (power + weight)) * counted
            previous, energy = energy, float(np.vdot(residual, smoothed))
            direction = smoothed + energy / previous * direction
            response = normal(direction) * counted + weight * direction
            length = energy / (float(np.vdot(direction, response)) or 1)
            dual += length * direction
            residual -= length * response
            if np.abs(residual).max() < self.sigma:
                break
        self._is_raised = dual < 0
        if self.fills_once and is_first:
            self.start = np.where(counted, self.start, predicted + normal(dual))
        return guess + inner * filtered(outer * dual, back)

    def finish(self, guess: Floats) -> Floats:
        """Return the final estimate `guess` unchanged, as this data term transforms nothing."""
        return guess


class Poisson:
    """The misfit of photon counts, for flux u >= 0 above a known background b, in 2-D or 3-D.

    It takes `steps` of Richardson-Lucy, accelerated after Biggs and Andrews (1997). A guess is the
    generalised Anscombe transform of b + u, scaled so that its noise is `sigma`.
    """

    def __init__(self, blur: Blur, channel: int, blurred: Floats, steps: int, sigma: float) -> None:
        noise, self._gains = blur.photons[channel], blur.gains[channel]
        self._known = ~blur.unknown[channel] | blur.unknown[channel].all()  # if empty, it is unused
        self._clipped = blur.clipped[channel]
        background = _background(blurred, self._known, noise, blur)
        self._zero = float(background.min())
        self._unit = float(np.sqrt(noise.variance(self._zero) + noise.gain**2))
        # From here on the background is at 0, and the variance at v is 1 + gain v.
        self._gain, self._steps, self._sigma = noise.gain / self._unit, steps, sigma
        values, self._ground = ((each - self._zero) / self._unit for each in (blurred, background))
        self._blurred_ground = filtered(self._ground, self._gains)
        self._excess = values - self._blurred_ground
        seen = filtered(self._known.astype(np.float32), self._gains.conj())
        self._damping = (_LEAST_SEEN - seen).clip(0)
        self._flux = np.full_like(values, max(self._excess[self._known].mean(), 0.1))
        self._growth, self._count = np.ones_like(values), 0
        self.start = self._stabilised(self._flux)

    def step(self, guess: Floats, weight: float) -> Floats:
        """Return the stabilised channel that fits the data and stays near `guess`.

        Plain Richardson-Lucy crawls where the background outshines the flux, so each sample's step
        is scaled by the blurred flux alone, plus one sigma lest noise be taken for sources.
        """
        flux, back, is_first = self._with_lost_flux(guess), self._gains.conj(), not self._count
        anchor, weight = self._stabilised(flux), 0.0 if is_first else weight
        for index in range(self._steps * (3 if is_first else 1)):
            ahead = flux * self._growth ** min(self._count / (self._count + 3), _MOMENTUM)
            spread = filtered(ahead, self._gains).clip(0)
            weights = self._known / (1 + self._gain * (spread + self._blurred_ground))
            if index % 4 == 0 or is_first:  # it changes slowly
                scale = filtered(weights * (spread + 1), back).clip(0)
                scale += self._damping * scale.max()
            residual = self._excess - spread
            np.maximum(residual, 0, out=residual, where=self._clipped)
            variance = 1 + self._gain * (ahead + self._ground)
            slope = filtered(weights * residual, back)
            slope -= weight / self._sigma * (self._stabilised(ahead) - anchor) / np.sqrt(variance)
            ahead *= (1 + slope / (scale + weight * ahead / variance)).clip(1 / _MOST_GROWTH)
            self._growth = (ahead.clip(_DARKEST) / flux).clip(1 / _MOST_GROWTH, _MOST_GROWTH)
            flux, self._count = flux * self._growth, self._count + 1
        self._flux = flux
        return self._stabilised(flux)

    def finish(self, guess: Floats) -> Floats:
        """Return the channel on the 0-255 scale, by undoing the Anscombe transform of `guess`."""
        return self._zero + self._unit * (self._ground + self._with_lost_flux(guess))

    def _stabilised(self, flux: Floats) -> Floats:
        total = flux + self._ground
        return 2 * self._sigma * total / (np.sqrt(1 + self._gain * total) + 1)

    def _with_lost_flux(self, guess: Floats) -> Floats:
        """Return the flux of a denoised `guess`, scaled to the local sums that it had before.

        A denoiser takes faint sources for noise, and smoothing square roots lowers their squares.
        """
        from scipy.ndimage import gaussian_filter

        roots = guess.clip(0) / self._sigma
        flux = (roots + self._gain / 4 * np.square(roots) - self._ground).clip(_DARKEST)
        before, after = (gaussian_filter(each, _NEARBY) for each in (self._flux, flux))
        return flux * before / after


def _background(values: Floats, known: Mask, noise: VarianceLine, blur: Blur) -> Floats:
    """Return a smooth background that no part of the sharp picture lies under.

    Where a quarter of the picture is as dark as noise allows, that is a flat ground such as the
    sky. The further the darkest part lies below that quarter, the lower the background, down to
    black or to where the noise would vanish. In a plane it also rises under any glow without dark
    detail, so that a star on a galaxy digs no ring. In a volume, such a glow is haze to remove.
    """
    from scipy.ndimage import gaussian_filter, grey_closing, minimum_filter, uniform_filter

    shares = gaussian_filter(known.astype(np.float32), _NEARBY)
    means = gaussian_filter(values * known, _NEARBY) / shares.clip(1e-6)
    usable = shares >= 0.9 * shares.max()  # beside unknown samples a mean is noisier
    darkest, quartile = np.quantile(means[usable], [0, 0.25]).tolist()
    averaged = (4 * np.pi * _NEARBY**2) ** (values.ndim / 2)  # samples, in effect
    error = _SIGNIFICANT * (noise.variance(darkest) / averaged) ** 0.5
    level = quartile - _DEEPENING * max(quartile - darkest - error, 0)
    noiseless = noise.dark - noise.dark_variance / noise.gain
    level = min(max(level, noiseless, blur.darkest), darkest + error)
    if values.ndim == 3:
        return np.full_like(values, level)
    kernel, means = blur.kernel, np.where(usable, means, means[usable].max())
    core = np.ptp(np.nonzero(kernel > kernel.max() / 10), axis=1).max() + 1
    dips = (grey_closing(means, core) - means - 2**0.5 * error).clip(0)
    lowest = minimum_filter(means - _DEEPENING * dips, 2 * max(kernel.shape) + 1)
    return uniform_filter(lowest.clip(level), max(kernel.shape))
