"""Find the kernel of a camera's shake from one picture, after Xu, Zheng and Jia (2013).

From a small copy up to full size, two steps alternate: draw the picture as a cartoon with a few
sharp edges, and find the kernel that blurs those edges into the picture's.
"""

import math

import numpy as np
from scipy import fft, ndimage

from dictrestore.core.arrays import Array, Floats
from dictrestore.imaging.blurring import canvas_padding, filtered, on_canvas, spectrum
from dictrestore.imaging.psf import normalised
from dictrestore.imaging.resample import resize

_DEVIATION = 50  # the picture is scaled to this, so that the prices of edges mean the same in all
_ZOOM = 2**0.5  # from one pyramid level to the next
_SMALLEST_SIDE = 7  # of the kernel at the coarsest level, in pixels
_ROUNDS, _KERNEL_STEPS = 8, 30  # at each level; of descent in each round
_RIDGE = 0.01  # of the edges' energy; it keeps a noisy kernel from breaking into dots
_FAINTEST, _LIGHTEST_PART = 0.04, 0.04  # of the kernel's peak, and of its sum


def estimate_shake(plane: Floats, side: int, prices: tuple[float, float]) -> Floats:
    """Estimate the motion blur kernel of a grey image `plane` (H, W), by blind deconvolution.

    The kernel is about `side` pixels wide at most, and is centred on its centroid. One is returned
    even for a sharp image. The weight of the L0 penalty on gradients, which is the price in squared
    error of one pixel of edge, falls from the first of `prices` to the second.
    """
    plane = (plane - plane.mean()) * np.float32(_DEVIATION / plane.std())
    sizes = max(math.ceil(math.log(side / _SMALLEST_SIDE, _ZOOM)), 0) + 1
    kernel = np.outer([1, 2, 1], [1, 2, 1]).astype(np.float32)
    for size, its_prices in enumerate(np.geomspace(*prices, sizes * _ROUNDS).reshape(sizes, -1)):
        scale = _ZOOM ** (size + 1 - sizes)
        small = resize(plane[None], round(len(plane) * scale), round(plane.shape[1] * scale))[0]
        kernel = _redrawn(kernel, int(side * scale) // 2, _ZOOM if size else 1)
        kernel = _refined(small, kernel, its_prices.tolist())
    return normalised(_redrawn(kernel, side, 1))


def _redrawn(kernel: Floats, reach: int, zoom: float) -> Floats:
    """Return the kernel enlarged about the pixel nearest to its mean, which becomes its centre."""
    places = np.mgrid[-reach : reach + 1, -reach : reach + 1] / zoom
    places += np.round(ndimage.center_of_mass(kernel))[:, None, None]
    drawn: Floats = ndimage.map_coordinates(kernel, places, order=1, mode="grid-constant")
    return drawn / drawn.sum() if drawn.any() else np.full_like(drawn, 1 / drawn.size)


def _refined(plane: Floats, kernel: Floats, prices: list[float]) -> Floats:
    """Return the kernel after one cartoon and one fit for each of the `prices` of an edge."""
    padding = canvas_padding(plane.shape, [len(kernel) // 2 + 2] * 2)
    canvas, is_seen = on_canvas(plane, padding), np.pad(np.ones(plane.shape, bool), padding)
    for price in prices:
        gains = spectrum(kernel, canvas.shape)
        cartoon, edges = _cartoon(canvas, gains, price)
        if not edges.any():
            continue
        canvas = np.where(is_seen, canvas, filtered(cartoon, gains))
        kernel = _without_specks(_best_kernel(edges, _slopes(canvas), kernel))
    return kernel


def _slopes(plane: Floats) -> Floats:
    return np.stack([np.roll(plane, -1, axis) - plane for axis in (0, 1)])


def _cartoon(canvas: Floats, gains: Array, price: float) -> tuple[Floats, Floats]:
    """Return the x that minimises |k * x - y|^2 + price |grad x|_0, and its slopes."""
    laplacian = np.array([[0, -1, 0], [-1, 4, -1], [0, -1, 0]], np.float32)
    roughness, power = spectrum(laplacian, canvas.shape).real, np.square(np.abs(gains))
    seen, cartoon = gains.conj() * fft.rfft2(canvas), canvas
    # Half-quadratic splitting: ever fainter slopes are kept, and x follows them ever more closely.
    for pull in np.geomspace(2 * price / 255**2, 20, 10).tolist():
        edges = _slopes(cartoon)
        edges *= np.square(edges).sum(axis=0) > price / pull
        sources = np.roll(edges[0], 1, 0) + np.roll(edges[1], 1, 1) - edges.sum(axis=0)
        wanted = (seen + pull * fft.rfft2(sources)) / (power + pull * roughness)
        cartoon = fft.irfft2(wanted, canvas.shape)
    return cartoon, edges


def _best_kernel(sharp: Floats, blurred: Floats, start: Floats) -> Floats:
    """Return the k >= 0 that minimises |k * sharp - blurred|^2, by projected gradient descent."""
    side, sharp_spectra = len(start), fft.rfft2(sharp)

    def correlation(spectra: Array, reach: int) -> Floats:
        whole = fft.irfft2((sharp_spectra.conj() * spectra).sum(axis=0), sharp.shape[1:])
        lags = np.arange(-reach, reach + 1)
        return whole.take(lags, 0, mode="wrap").take(lags, 1, mode="wrap")

    grid = (fft.next_fast_len(2 * side - 1, real=True),) * 2
    curvature = spectrum(correlation(sharp_spectra, side - 1), grid).real
    curvature += _RIDGE * np.square(sharp).sum()
    target, step = correlation(fft.rfft2(blurred), side // 2), 1 / curvature.max()
    kernel = ahead = start
    for index in range(_KERNEL_STEPS):
        slope = fft.irfft2(fft.rfft2(ahead, grid) * curvature, grid)[:side, :side] - target
        previous, kernel = kernel, (ahead - step * slope).clip(0)
        ahead = kernel + index / (index + 3) * (kernel - previous)
    return kernel / kernel.sum() if kernel.any() else start


def _without_specks(kernel: Floats) -> Floats:
    """Return the kernel without faint haze and small separate parts: a shake is one path."""
    parts, _ = ndimage.label(kernel > _FAINTEST * kernel.max(), np.ones((3, 3)))
    weights = np.bincount(parts.ravel(), (kernel * (parts > 0)).ravel())
    is_kept = (weights >= min(_LIGHTEST_PART, weights.max()))[parts]
    kept: Floats = kernel * ndimage.binary_dilation(is_kept)
    return kept / kept.sum()
