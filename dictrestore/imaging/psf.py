"""Point spread functions (PSFs): draw the usual ones, and make a measured one fit for use.

A kernel here is float32, sums to 1, and has odd sides, with its centre in the middle.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from dictrestore.core.arrays import Array, Floats
from dictrestore.core.errors import InputError

_SUBSAMPLES = 16  # to a pixel, for shapes with sharp outlines
_NEGLIGIBLE_LIGHT = 1e-4  # the share that trimming may cut off along each axis
_NARROWEST_WITH_BACKGROUND = 9  # pixels
_SIGNIFICANT = 4.0  # standard deviations
_WIDEST = 1025  # pixels; a tile's margins are each about as wide as its PSF
_MOST_VOXELS = 1 << 26
_DARK_RINGS = 9  # how far a microscope's PSF is drawn, in distances to its first zero


def gaussian(*sigmas: float) -> Floats:
    """Return the kernel of scipy's `gaussian_filter`, for each axis's sigma or one for Y and X."""
    sigmas = sigmas * 2 if len(sigmas) == 1 else sigmas
    places = _grid([int(4 * sigma + 0.5) for sigma in sigmas])
    squares = sum((each / max(sigma, 0.1)) ** 2 for each, sigma in zip(places, sigmas, strict=True))
    return normalised(np.exp(-0.5 * squares))


def disc(radius: float) -> Floats:
    """Return the kernel of a lens out of focus. A pixel holds the area that the disc covers."""
    reach = math.ceil(radius - 0.5)
    rows = np.arange(-reach, reach + 1)
    across = (np.arange(len(rows) * _SUBSAMPLES) + 0.5) / _SUBSAMPLES - reach - 0.5
    heights = np.sqrt((max(radius, 0.1) ** 2 - across**2).clip(0))
    covered = np.minimum(rows[:, None] + 0.5, heights) - np.maximum(rows[:, None] - 0.5, -heights)
    return normalised(covered.clip(0).reshape(len(rows), len(rows), -1).sum(axis=2))


def motion(length: float, degrees: float) -> Floats:
    """Return a straight streak `length` pixels long, anticlockwise from the horizontal."""
    # The pixels at its two ends make up one pixel of its length.
    span = max(length - 1, 0)
    along = np.linspace(-span / 2, span / 2, math.ceil(span) + 1)
    angle = math.radians(degrees)
    return traced(np.outer(along, [-math.sin(angle), math.cos(angle)]))


def traced(points: Array) -> Floats:
    """Return the motion blur kernel of a path: `points` (N, 2), equally spaced in time.

    Each is an offset (down, across) from the centre, in pixels.
    """
    reach = math.ceil(np.abs(points).max())
    places = np.arange(-reach, reach + 1)
    down, across = ((1 - np.abs(places - each[:, None])).clip(0) for each in points.T)
    return normalised(down.T @ across)


@dataclass(frozen=True)
class Optics:
    """An aberration-free objective, with the wavelength in micrometres."""

    aperture: float
    wavelength: float
    index: float  # of refraction, in the immersion and in the specimen
    is_confocal: bool = False  # with a closed pinhole, and excited at the same wavelength

    def kernel(self, voxel: Sequence[float]) -> Floats:
        """Return the PSF for voxels (Z, Y, X) of these sizes, or its focal plane for (Y, X).

        It is the scalar Debye integral with the exact phase of defocus, so in focus it is Airy's
        pattern. Pixels that are too coarse to sample it hold its mean.
        """
        from scipy.special import j0

        aperture, wavelength, index = self.aperture, self.wavelength, self.index
        radius = _DARK_RINGS * 0.61 * wavelength / aperture
        depth = _DARK_RINGS * wavelength / (index - math.sqrt(index**2 - aperture**2))
        # A pixel is cut into as many parts a side as it takes to sample the pattern.
        parts = min(math.ceil(3 * aperture * max(voxel[-2:]) / wavelength), _SUBSAMPLES)
        reaches = np.divide([depth, radius, radius][-len(voxel) :], voxel).astype(int).tolist()
        *planes, rows, columns = (
            n.ravel() * step for n, step in zip(_grid(reaches), voxel, strict=True)
        )
        within = (np.arange(parts) + 0.5) / parts - 0.5
        down, across = rows[:, None] + within * voxel[-2], columns[:, None] + within * voxel[-1]
        places = np.hypot(down[..., None, None], across)
        sines = (np.arange(256) + 0.5) / 256 * aperture  # of the rays' angles, times the index
        radii, wave = np.linspace(0, places.max(), 4096), 2 * np.pi / wavelength
        phases = np.exp(1j * wave * np.outer(planes or 0, np.sqrt(index**2 - sines**2)))
        fields = np.abs(phases * sines @ j0(wave * np.outer(sines, radii)))
        profiles = fields ** (4 if self.is_confocal else 2)
        values = np.stack([np.interp(places, radii, each).sum(axis=(1, 3)) for each in profiles])
        return normalised(values if planes else values[0])


def resampled(kernel: Floats, steps: Sequence[float]) -> Floats:
    """Return a kernel on a grid whose pixels are `steps` of its own apart, along each axis.

    A larger pixel gathers light from a larger area, so the kernel is first spread by as much.
    """
    from scipy import ndimage

    spread = [math.sqrt(max(step**2 - 1, 0) / 12) for step in steps[-2:]]
    smooth = ndimage.gaussian_filter(kernel, spread, mode="constant", axes=(-2, -1))
    centres = [side // 2 for side in kernel.shape]
    places = _grid([int(n) for n in np.divide(centres, steps)])
    points = np.broadcast_arrays(*map(lambda n, step, c: c + n * step, places, steps, centres))
    return normalised(ndimage.map_coordinates(smooth, points, mode="grid-constant").clip(0))


def offsets(kernel: Floats) -> Array:
    """Return how far a kernel's centroid lies from its middle, in pixels along each axis.

    In a volume it is that of the bright core, since every plane holds about the same flux.
    """
    from scipy.ndimage import center_of_mass

    weights = kernel if kernel.ndim == 2 else kernel * (kernel > kernel.max() / 2)
    return np.subtract(center_of_mass(weights), np.array(kernel.shape) // 2)


def _grid(reaches: Sequence[int]) -> Sequence[Array]:
    """Return the offsets from the centre along each axis of a kernel, shaped to broadcast."""
    _check_size([2 * reach + 1 for reach in reaches])
    return np.ix_(*(np.arange(-reach, reach + 1) for reach in reaches))


def _check_size(shape: Sequence[int]) -> None:
    if max(shape) > _WIDEST or math.prod(shape) > _MOST_VOXELS:
        raise InputError(
            f"the PSF spans {'x'.join(map(str, shape))} pixels, over the limit of {_WIDEST} a side "
            f"or {_MOST_VOXELS:,} in all; crop it around its centre, or check the voxel size"
        )


def normalised(values: Array) -> Floats:
    """Return `values`, centred at index side // 2, as a kernel without its empty margins."""
    values = np.pad(values, [(0, 1 - side % 2) for side in values.shape])
    for axis, side in enumerate(values.shape):
        light = np.abs(np.moveaxis(values, axis, 0)).reshape(side, -1).sum(axis=1)
        outside = np.cumsum((light + light[::-1])[: side // 2])
        cut = int(np.searchsorted(outside, _NEGLIGIBLE_LIGHT * light.sum()))
        values = values.take(range(cut, side - cut), axis)
    return (values / values.sum()).astype(np.float32)


def from_measurement(values: Array) -> tuple[Floats, float]:
    """Return the kernel that a picture or volume of a point shows, and the background under it."""
    if values.dtype.kind not in "buif":
        raise InputError(f"a PSF must hold integers or floats, not {values.dtype}")
    if values.ndim not in (2, 3) or values.size == 0:
        raise InputError(f"a PSF must have shape (H, W) or (Z, H, W), not {values.shape}")
    if not np.isfinite(values).all():
        raise InputError("the PSF holds NaN or infinite values")
    values = values.astype(np.float64)
    # In a volume, light spreads to the rim of every plane but the one in focus.
    focus = ... if values.ndim == 2 else int(values.max(axis=(1, 2)).argmax())
    plane, wanted = values[focus], "it must show one bright point on a dark ground"
    corners = plane[np.ix_([0, -1], [0, -1])]
    if min(plane.shape) >= 5 and corners.min() > plane.max() - 0.2 * np.ptp(plane):
        raise InputError(f"the PSF is inverted; {wanted}")
    background, noise = _background(plane)
    if background or noise:
        values = _above_noise(values - background, noise)
    if not values.sum() > 0.1 * np.abs(values).sum():
        raise InputError(f"the PSF is empty; {wanted}")
    if _is_scene(values[focus].clip(0)):
        raise InputError(f"the PSF looks like a photograph, or shows several sources; {wanted}")
    _check_size((kernel := normalised(values)).shape)
    return kernel, background


def _is_scene(plane: Array) -> bool:
    """Return whether a plane's light is too scattered or too broad and lopsided to be a PSF's.

    A shake is lopsided but thin, and a lens's blur is broad but symmetric, or dark at its rim.
    """
    from scipy import ndimage

    parts, _ = ndimage.label(ndimage.maximum_filter(plane, 5) > 0.05 * plane.max())
    fluxes = np.bincount(parts.ravel(), plane.ravel())[1:]
    if fluxes.max() < fluxes.sum() / 3:
        return True
    area = plane.sum() ** 2 / np.square(plane).sum()  # in pixels, were it evenly lit
    is_broad = area > 4000 or (area > 200 and np.median(_rim(plane)) > 0.1 * plane.mean())
    turned = plane[::-1, ::-1]
    return bool(is_broad and np.square(plane - turned).mean() > 0.2 * plane.var())


def _background(plane: Array) -> tuple[float, float]:
    """Return the level and the noise of a flat ground around the light; zeros if there is none.

    The tails of a PSF fall outwards, so a ground is a rim that is as bright as the pixels further
    in, and that varies little beside the peak.
    """
    if min(plane.shape) < _NARROWEST_WITH_BACKGROUND or np.ptp(plane) == 0:
        return 0.0, 0.0
    inset = max(min(plane.shape) // 8, 2)
    rim, inner = _rim(plane), _rim(plane[inset:-inset, inset:-inset])
    low, level, high = np.quantile(rim, [0.25, 0.5, 0.75]).tolist()
    noise = float(np.median(np.abs(np.diff(rim)))) / 0.954  # the median of |a - b| at sigma 1
    is_flat = abs(np.quantile(inner, 0.25) - low) <= max(noise, 0.02 * abs(level))
    is_quiet = _SIGNIFICANT * max(high - low, noise) < (plane.max() - level) / 2
    return (level, noise) if is_flat and is_quiet else (0.0, 0.0)


def _rim(plane: Array) -> Array:
    return np.concatenate([plane[0], plane[1:-1, -1], plane[-1, ::-1], plane[-2:0:-1, 0]])


def _above_noise(values: Array, noise: float) -> Array:
    """Return the values, with zero where neither a sample nor its neighbourhood stands out."""
    from scipy.ndimage import uniform_filter

    nearby = uniform_filter(values, 3) * 3 ** (values.ndim / 2)
    return np.where(np.maximum(values, nearby) > _SIGNIFICANT * noise, values.clip(0), 0)


@dataclass(frozen=True, eq=False)
class Psf:
    """A checked PSF. It has no kernel yet if it is to be estimated, or is given by `optics`."""

    name: str  # as a message calls it
    kernel: Floats | None = None
    notes: tuple[str, ...] = ()  # warnings for the user
    is_3d: bool = False
    # In micrometres by axis, where known. None for a bare array, whose order of axes is a guess.
    voxel_size: Mapping[str, float] | None = None
    optics: Optics | None = None
    channels: tuple["Psf", ...] = ()  # if each has its own

    @property
    def parts(self) -> tuple["Psf", ...]:
        """The PSF of each channel, or this one alone if it serves them all."""
        return self.channels or (self,)
