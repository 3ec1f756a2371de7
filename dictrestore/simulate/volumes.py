"""Drawn stacks to train on: volumes as scanners and microscopes see them, and short movies.

Each is float32, (pages, H, W), on about 0-255.
"""

from collections.abc import Callable

import numpy as np
from scipy import fft, ndimage

from dictrestore.core.arrays import Floats
from dictrestore.simulate.chance import log_uniform

Shape = tuple[int, ...]


def volume(rng: np.random.Generator, side: int = 72) -> Floats:
    """Draw a random 3-D specimen, `side` voxels each way, of bodies, sheets, tubes and points."""
    shape = (side,) * 3
    scene = np.zeros(shape, np.float32) + _paint(rng, shape)
    for _ in range(rng.integers(1, 5)):
        for cover in _FORMS[rng.integers(len(_FORMS))](rng, shape):
            scene += cover * (_paint(rng, shape) - scene)
    widths = np.full(3, rng.uniform(0.1, 0.7))
    if rng.random() < 0.3:  # a microscope blurs more, and most along its axis
        widths = rng.uniform(0.6, 1.6) * np.array([rng.uniform(1, 3), 1, 1])
    scene = ndimage.gaussian_filter(scene, widths, mode="wrap")
    if rng.random() < 0.3:  # the fine grain that real tissue has
        scene += rng.uniform(0, 0.03) * scene * _field(rng, shape, rng.uniform(0.4, 1))
    low, high = np.quantile(scene[::2, ::2, ::2], [0.002, 0.998]).tolist()
    scene = (scene - low) * (255 / max(high - low, 0.2))
    return _processed(scene, rng) if rng.random() < 0.45 else scene


def _processed(scene: Floats, rng: np.random.Generator) -> Floats:
    """Return the scene as scans are stored: through a tone curve, with the background cut away."""
    scene = 255 * (scene / 255 * rng.uniform(1, 1.3)).clip(0, 1) ** log_uniform(rng, 0.5, 1.6)
    if rng.random() < 0.35:
        scene *= scene > np.quantile(scene, rng.uniform(0.05, 0.4))
    elif rng.random() < 0.5:
        scene *= _depth(rng, scene.shape, rng.uniform(-1.2, 0)) > 0
    return scene


def _field(rng: np.random.Generator, shape: Shape, width: float, slope: float = 4) -> Floats:
    """Return a random field of deviation 1 that varies over about `width` voxels, at a slant.

    The lower the `slope` of its spectrum, the rougher it is. It wraps around.
    """
    waves = np.meshgrid(*map(fft.fftfreq, shape[:-1]), fft.rfftfreq(shape[-1]), indexing="ij")
    turn = np.linalg.qr(rng.standard_normal((3, 3)))[0] if rng.random() < 0.7 else np.eye(3)
    stretch = 2 * np.pi * width * np.exp(rng.normal(0, 0.45, (3, 1))) * turn
    squares = np.square(np.tensordot(stretch, waves, 1).astype(np.float32)).sum(axis=0)
    spectrum = fft.rfftn(rng.standard_normal(shape, np.float32))
    spectrum *= (1 + squares / slope) ** (-slope / 2)
    spectrum[0, 0, 0] = 0
    field: Floats = fft.irfftn(spectrum, shape)
    return field / field.std()


def _paint(rng: np.random.Generator, shape: Shape) -> Floats:
    """Return the values of one material: flat, shaded or textured."""
    level = np.array(rng.uniform(0, 1), np.float32)
    if rng.random() < 0.4:
        return level
    texture = _field(rng, shape, log_uniform(rng, 1.2, 12), rng.uniform(2, 5))
    return level + log_uniform(rng, 0.01, 0.2) * texture


def _depth(rng: np.random.Generator, shape: Shape, level: float) -> Floats:
    """Return how deep each voxel lies in a random body, which is smaller for a higher `level`."""
    field = _field(rng, shape, log_uniform(rng, 4.5, 28), rng.uniform(3.8, 8))
    steepness = np.sqrt(sum(np.square(each) for each in np.gradient(field)))
    depth: Floats = (field - level) / (0.7 * steepness + 0.3 * steepness.mean())
    return depth


def _inside(depth: Floats) -> Floats:
    """Return the share of each voxel that a body covers."""
    return (depth + 0.5).clip(0, 1)


def _thickness(rng: np.random.Generator, shape: Shape) -> Floats:
    return log_uniform(rng, 0.5, 3) * np.exp(0.35 * _field(rng, shape, 6))


def _bodies(rng: np.random.Generator, shape: Shape) -> list[Floats]:
    """Return the covers of organs or cells, most within one or two skins of other materials."""
    depth = _depth(rng, shape, rng.uniform(-0.3, 1.5))
    covers = [_inside(depth / log_uniform(rng, 0.8, 2.5))]
    for _ in range(rng.integers(3)):
        depth = depth - 1.5 * _thickness(rng, shape)
        covers.append(_inside(depth))
    return covers


def _sheets(rng: np.random.Generator, shape: Shape) -> list[Floats]:
    """Return the covers of membranes or thin bones, which taper, and may be hollow where thick."""
    taper = (_field(rng, shape, log_uniform(rng, 5, 20)) + rng.uniform(-0.7, 1.5)).clip(-1, 1.5)
    depth = _thickness(rng, shape) * taper - np.abs(_depth(rng, shape, rng.uniform(0, 1.2)))
    return [_inside(depth), _inside(depth - rng.uniform(1.2, 4))]


def _layers(rng: np.random.Generator, shape: Shape) -> list[Floats]:
    """Return the covers of bodies whose skin is made of several thin layers."""
    depth, period = _depth(rng, shape, rng.uniform(0, 1.2)), log_uniform(rng, 2.5, 7)
    skin = _inside(depth) * _inside(period * rng.uniform(1, 4) - depth)
    return [skin, skin * _inside(np.sin(2 * np.pi / period * depth) * period / 6)]


def _tubes(rng: np.random.Generator, shape: Shape) -> list[Floats]:
    """Return the covers of vessels or fibres, along the lines where two surfaces meet."""
    distance = np.hypot(*(_depth(rng, shape, rng.uniform(0, 1)) for _ in range(2)))
    depth = 1.4 * _thickness(rng, shape) - distance
    return [_inside(depth), _inside(depth - rng.uniform(1.2, 4))]


def _points(rng: np.random.Generator, shape: Shape) -> list[Floats]:
    """Return the cover of beads or vesicles."""
    points, count = np.zeros(shape, np.float32), int(log_uniform(rng, 50, 2000))
    points[tuple(rng.integers(0, shape, (count, 3)).T)] = rng.uniform(0.3, 2, count)
    width = log_uniform(rng, 0.7, 2)
    return [(ndimage.gaussian_filter(points, width) * (2.5 * width) ** 3).clip(0, 1)]


_FORMS = _bodies, _bodies, _bodies, _sheets, _sheets, _layers, _tubes, _points


def slices(scene: Floats, rng: np.random.Generator, pages: int, side: int) -> Floats:
    """Return a random (pages, side, side) block of the volume `scene`, along a random axis.

    The volume may be flipped, and slices may be skipped, as where voxels are deeper than wide.
    """
    scene = scene.transpose(rng.permutation(3))
    scene = np.flip(scene, tuple(np.flatnonzero(rng.choice([True, False], 3))))
    scene = scene[:: rng.choice([1, 2, 3, 5], p=[0.78, 0.13, 0.06, 0.03])]
    size = pages, side, side
    starts = rng.integers(0, np.subtract(scene.shape, size) + 1)
    return scene[tuple(slice(start, start + n) for start, n in zip(starts, size, strict=True))]


def movie(
    photograph: Callable[[int], Floats], rng: np.random.Generator, pages: int, side: int
) -> Floats:
    """Return a (pages, side, side) video with random camera motion, occluding objects and cuts.

    `photograph(n)` must give another grey picture (n, n) each time.
    """

    def shot() -> Floats:
        speed = 0 if rng.random() < 0.25 else log_uniform(rng, 0.1, 5)
        moves = speed * rng.normal(0, 0.7, (pages if rng.random() < 0.2 else 1, 2))
        path = np.cumsum(np.broadcast_to(moves, (pages, 2)), axis=0)
        path -= path.mean(axis=0)
        margin = int(np.abs(path).max()) + 4
        spectrum = fft.fft2(photograph(side + 2 * margin))
        frames = [fft.ifft2(ndimage.fourier_shift(spectrum, place)).real for place in path]
        return np.array(frames, np.float32)[:, margin:-margin, margin:-margin]

    frames = shot()
    if rng.random() < 0.25:
        cover = shot()
        frames += _inside((cover - np.quantile(cover, 0.7)) / 10) * (shot() - frames)
    if rng.random() < 0.15:
        for cut in range(1, pages):
            if rng.random() < 0.6:
                frames[cut:] = shot()[cut:]
    return frames


def with_events(frames: Floats, rng: np.random.Generator) -> Floats:
    """Return the frames, now and then with flicker and with spots that light up in only one.

    Time may run along any axis, as it does when a movie is seen from the side.
    """
    frames, time = frames.copy(), rng.choice(3, p=[0.5, 0.25, 0.25])
    in_time = np.moveaxis(frames, time, 0)
    if rng.random() < 0.1:
        in_time *= rng.normal(1, log_uniform(rng, 0.02, 0.3), (len(in_time), 1, 1))
    rows, columns = np.ogrid[: in_time.shape[1], : in_time.shape[2]]
    for _ in range(rng.integers(2, 10) * (rng.random() < 0.3)):
        frame, row, column = rng.uniform(0, in_time.shape)
        squares = (rows - row) ** 2 + (columns - column) ** 2
        spot = np.exp(-squares / (2 * log_uniform(rng, 0.8, 4) ** 2))
        in_time[int(frame)] += log_uniform(rng, 50, 200) * spot
    return frames
