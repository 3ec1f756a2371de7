"""The data steps of deblurring: move a guess at one sharp channel towards what was measured.

Each minimises its misfit plus `weight` |x - guess|^2. It holds x in units in which the noise is
white, as the denoiser needs: `start` is the first guess, and `finish` gives the channel's values.
"""

import numpy as np

from dictrestore.core.arrays import Floats, Mask
from dictrestore.imaging.blurring import Blur, VarianceLine, filtered

_MOMENTUM = 0.85  # the share of a move that is repeated, to speed up what the data hardly see
_MOST_GROWTH = 3.0  # the factor by which one step of Richardson-Lucy may change a sample
_DARKEST = 1e-4  # sigmas above the background; a multiplicative step cannot leave zero
_LEAST_SEEN = 0.02  # the share of a sample's flux that must be measured for it to take full steps
_FLUX_RADIUS = 2.0  # pixels: the Gaussian within which flux that the denoiser took is put back
_GROUND_RADIUS = 2.0  # pixels: the Gaussian that averages noise away to show the background
_SIGNIFICANT = 4.5  # standard deviations that noise reaches in a million samples
_DEEPENING = 4.0  # how many times deeper than it looks a dark detail may be


class LeastSquares:
    """The misfit |g(k * h(x)) - y|^2 of Gaussian noise, where h decodes and g encodes.

    With J the Jacobian at the guess and r the residual, the Gauss-Newton step is J'a, where
    (J J' + weight) a = r. Without a tone curve and with every sample measured, the FFT inverts that
    matrix; otherwise it preconditions conjugate gradients. They stop after `steps`, or when no
    sample of r is off by more than `sigma`. With `fills_once`, unknown samples keep the values that
    the first step predicts for them, so that later steps are cheap.
    """

    def __init__(
        self,
        blur: Blur,
        channel: int,
        blurred: Floats,
        steps: int,
        sigma: float,
        fills_once: bool = False,
    ) -> None:
        self._blur, self._steps, self._sigma, self._fills_once = blur, steps, sigma, fills_once
        self._gains = blur.gains[channel]
        self._power = np.square(np.abs(self._gains))
        self._unknown, self._clipped = blur.unknown[channel], blur.clipped[channel]
        self._guesses: list[Floats] = []
        self.start, self._is_raised = blurred, self._clipped

    def step(self, guess: Floats, weight: float) -> Floats:
        """Return the channel that fits the data and stays near `guess`."""
        earlier, self._guesses = self._guesses, [*self._guesses[-1:], guess]
        if len(earlier) == 2 and not self._fills_once:  # the first move is too large to repeat
            guess = guess + _MOMENTUM * self._blur.near_gaps * (guess - earlier[1])
        guess, curve, gains = guess.clip(self._blur.darkest), self._blur.curve, self._gains
        light = curve.decode(guess) if curve else guess
        spread = filtered(light, gains)
        predicted = curve.encode(spread) if curve else spread
        # A clipped sample is a lower bound. It counts if the prediction is under it, unless the
        # other samples have been seen to raise it.
        counted = ~(self._unknown | self._clipped & ((predicted > self.start) | self._is_raised))
        inner = curve.slope(guess, light) if curve else np.float32(1)
        outer = counted / curve.slope(predicted, spread) if curve else counted.astype(np.float32)
        back, squares, inverse = gains.conj(), np.square(inner), 1 / (self._power + weight)

        def normal(values: Floats) -> Floats:
            if not curve:
                return outer * filtered(values, self._power)
            return outer * filtered(squares * filtered(outer * values, back), gains)

        residual = (self.start - predicted) * counted
        if not curve and counted.all():
            return guess + filtered(residual, back * inverse)
        dual, direction, energy = np.zeros_like(guess), np.zeros_like(guess), 1.0
        for _ in range(self._steps * (1 if earlier else 2)):
            smoothed = filtered(residual, inverse) * counted
            previous, energy = energy, float(np.vdot(residual, smoothed))
            if energy <= 0:
                break
            direction = smoothed + energy / previous * direction
            response = normal(direction) + weight * direction
            length = energy / float(np.vdot(direction, response))
            dual += length * direction
            residual -= length * response
            if np.abs(residual).max() < self._sigma:
                break
        self._is_raised = dual < 0
        fitted = guess + inner * filtered(outer * dual, back)
        if self._fills_once and not earlier:
            moved = filtered(inner * (fitted - guess), gains)
            moved /= curve.slope(predicted, spread) if curve else 1
            self.start = np.where(counted, self.start, predicted + moved)
            self._unknown = self._clipped = np.zeros_like(counted)
        return fitted

    def finish(self, guess: Floats) -> Floats:
        """Return the channel's values, which a guess already is."""
        return guess


class Poisson:
    """The misfit of photon counts, for flux u >= 0 above a known background b, in 2-D or 3-D.

    It takes `steps` of Richardson-Lucy, accelerated after Biggs and Andrews (1997). A guess is the
    generalised Anscombe transform of b + u, scaled so that its noise is `sigma`.
    """

    def __init__(self, blur: Blur, channel: int, blurred: Floats, steps: int, sigma: float) -> None:
        noise, self._gains = blur.photons[channel], blur.gains[channel]
        self._known, self._clipped = ~blur.unknown[channel], blur.clipped[channel]
        if not self._known.any():
            self._known = ~self._known
        self._zero = _background(blurred, self._known, noise, blur.darkest)
        self._unit = float(np.sqrt(noise.variance(self._zero) + noise.gain**2))
        # From here on the background is at 0, and the variance at v is 1 + gain v.
        self._gain, self._steps, self._sigma = noise.gain / self._unit, steps, sigma
        values = (blurred - self._zero) / self._unit
        self._ground = _local_background(values, self._known, blur.kernel)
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
            ahead = flux * self._growth ** min(self._count / (self._count + 3), 0.9)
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
        """Return the channel's values for a denoised `guess`."""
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
        before, after = (gaussian_filter(each, _FLUX_RADIUS) for each in (self._flux, flux))
        return flux * before / after


def _smoothed(values: Floats, known: Mask) -> tuple[Floats, float]:
    """Return the local means of the known samples, and the share of white noise that they keep.

    Beside unknown samples a mean is noisier, and is given as infinity.
    """
    from scipy.ndimage import gaussian_filter

    shares = gaussian_filter(known.astype(np.float32), _GROUND_RADIUS, mode="wrap")
    means = gaussian_filter(values * known, _GROUND_RADIUS, mode="wrap") / shares.clip(1e-6)
    kept = (4 * np.pi * _GROUND_RADIUS**2) ** (-values.ndim / 4)
    return np.where(known & (shares >= 0.9 * shares.max()), means, np.inf), kept


def _background(values: Floats, known: Mask, noise: VarianceLine, black: float) -> float:
    """Return a level that no part of the sharp picture lies under.

    Where a quarter of the picture is as dark as noise allows, that is a flat ground, such as the
    sky, and is the level. The further the darkest part lies below that quarter, the lower the
    level, down to `black` or to where the noise would vanish.
    """
    means, kept = _smoothed(values, known)
    finite = means[np.isfinite(means)]
    darkest, quartile = np.quantile(finite if finite.size else values[known], [0, 0.25]).tolist()
    highest = darkest + _SIGNIFICANT * kept * noise.variance(darkest) ** 0.5
    dip = max(quartile - highest, 0)
    return float(min(max(quartile - _DEEPENING * dip, noise.zero, black), highest))


def _local_background(values: Floats, known: Mask, kernel: Floats) -> Floats:
    """Return the smooth glow under the sources of a plane, whose noise is about 1.

    It keeps a star on a sloping sky or on a galaxy from digging a ring. In a volume such a glow is
    haze, which deconvolution should remove, so the result is 0.
    """
    from scipy.ndimage import grey_closing, minimum_filter, uniform_filter

    if values.ndim == 3:
        return np.zeros_like(values)
    means, kept = _smoothed(values, known)
    core, side = (
        int(np.ptp(np.nonzero(kernel > kernel.max() / 10), axis=1).max()),
        max(kernel.shape),
    )
    dips = grey_closing(means.clip(max=values.max()), core + 1) - means - _SIGNIFICANT * kept
    lowest = minimum_filter(means - _DEEPENING * dips.clip(0), 2 * side + 1)
    ground: Floats = uniform_filter(np.nan_to_num(lowest, posinf=0).clip(0), side).clip(0)
    return ground
