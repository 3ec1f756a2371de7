"""Drawn specimens, as microscopes, telescopes and scanners see them. Each is flux, (H, W)."""

import numpy as np
from scipy import ndimage

from dictrestore.core.arrays import Floats
from dictrestore.simulate.chance import log_uniform, random_field

Shape = tuple[int, ...]


def _deposited(shape: Shape, places: Floats, weights: Floats, width: float) -> Floats:
    """Return points of flux at complex `places`, which wrap around, blurred by `width` pixels."""
    fine = 2 * shape[0], 2 * shape[1]
    rows, columns = (2 * places.real).astype(int), (2 * places.imag).astype(int)
    indices = rows % fine[0] * fine[1] + columns % fine[1]
    flux = np.bincount(indices.ravel(), weights.ravel(), fine[0] * fine[1]).reshape(fine)
    return ndimage.gaussian_filter(flux.astype(np.float32), 2 * width, truncate=3.5)[::2, ::2]


def _anywhere(rng: np.random.Generator, shape: Shape, count: int) -> Floats:
    return rng.uniform(0, shape[0], (count, 1)) + 1j * rng.uniform(0, shape[1], (count, 1))


def filaments(rng: np.random.Generator, shape: Shape) -> Floats:
    """Draw long straight fibres in bundles, or short curled ones, which may be beaded."""
    length, curl = int(log_uniform(rng, 25, 500)), log_uniform(rng, 0.003, 0.15)
    count = int(log_uniform(rng, 0.03, 2) * shape[0] * shape[1] / length) + 1
    headings = rng.normal(rng.uniform(0, np.pi), log_uniform(rng, 0.1, 4), (count, 1))
    turns = ndimage.gaussian_filter1d(rng.normal(0, curl, (count, length)), 4) * 2
    places = _anywhere(rng, shape, count) + np.cumsum(
        0.5 * np.exp(1j * (headings + turns.cumsum(axis=1))), axis=1
    )
    beads = ndimage.gaussian_filter1d(rng.normal(0, rng.uniform(0, 3), (count, length)), 4)
    weights = np.exp(rng.normal(0, 0.6, (count, 1)) + beads)
    return _deposited(shape, places, weights, log_uniform(rng, 0.5, 2))


def puncta(rng: np.random.Generator, shape: Shape) -> Floats:
    """Draw vesicles or stars: most are faint."""
    count = int(log_uniform(rng, 0.0005, 0.15) * shape[0] * shape[1]) + 1
    weights = (rng.random((count, 1)) + 0.005) ** -rng.uniform(0.2, 0.9)
    return _deposited(shape, _anywhere(rng, shape, count), weights, log_uniform(rng, 0.6, 2))


def bodies(rng: np.random.Generator, shape: Shape) -> Floats:
    """Draw nuclei, organelles or whole cells: filled and mottled, with or without a bright rim."""
    size = log_uniform(rng, 2, 25)
    depth = (random_field(rng, shape, size) - rng.uniform(-0.6, 1.4)) * size  # about in pixels
    edge = log_uniform(rng, 0.3, 3)
    mottle = random_field(rng, shape, log_uniform(rng, 0.7, 4), rng.uniform(0, 1))
    flux = (1 + np.tanh(depth / edge)) * np.exp(rng.uniform(0, 0.5) * mottle)
    return flux + (rng.random() < 0.35) * rng.uniform(0, 4) * np.exp(-((depth / edge) ** 2))


def tissue(rng: np.random.Generator, shape: Shape) -> Floats:
    """Draw packed cells, fields or organs of varied brightness, with dark or bright walls."""
    size = log_uniform(rng, 6, 50)
    seeds = rng.random(shape) < size**-2
    seeds[0, 0] = True
    distances, nearest = ndimage.distance_transform_edt(~seeds, return_indices=True)
    flux = np.exp(rng.normal(0, rng.uniform(0.1, 0.8), shape))[*nearest]
    walls = ndimage.morphological_gradient(flux, 2) > 0
    flux = flux * np.where(walls, rng.choice([1, 1, 0.3, 4]), 1)
    flux *= 1 - rng.choice([0, 0.8]) * np.exp(-((distances / (0.3 * size)) ** 4))
    bends = [rng.uniform(0, size / 5) * random_field(rng, shape, size / 3) for _ in range(2)]
    return ndimage.map_coordinates(flux, np.indices(shape) + bends, order=1, mode="mirror")


def clouds(rng: np.random.Generator, shape: Shape) -> Floats:
    """Draw texture at every scale."""
    field = random_field(rng, shape, rng.uniform(0.5, 2), rng.uniform(0.8, 1.8))
    return np.exp(rng.uniform(0.1, 1) * field)


def regions(rng: np.random.Generator, shape: Shape) -> Floats:
    """Draw a few grey levels with sharp borders, as of fields from the air, or of organs."""
    field = random_field(rng, shape, log_uniform(rng, 3, 16))
    levels = np.exp(rng.normal(0, rng.uniform(0.4, 1.6), 6))
    return levels[np.digitize(field, np.sort(rng.normal(0, 1.2, 5)))].astype(np.float32)


def lattice(rng: np.random.Generator, shape: Shape) -> Floats:
    """Return spots in a square or hexagonal array, as on a microarray or in a crystal."""
    pitch, turn = log_uniform(rng, 5, 28), rng.choice([0, rng.uniform(0, np.pi)])
    reach = int(1.3 * max(shape) / pitch) + 1
    down, across = np.mgrid[-reach:reach, -reach:reach].reshape(2, -1)
    places = (down + across * rng.choice([1j, 1j, 0.5 + 0.866j])) * pitch * np.exp(1j * turn)
    places += complex(*shape) / 2
    places = places[(places.real // shape[0] == 0) & (places.imag // shape[1] == 0)]
    weights = np.exp(rng.normal(0, rng.uniform(0, 0.7), len(places)))
    flux = _deposited(shape, places, weights, max(pitch * rng.uniform(0.06, 0.2), 0.7))
    return flux / flux.max()


_PARTS = (*(filaments, puncta, bodies) * 3, tissue, tissue, regions, clouds, clouds, lattice)


def specimen(rng: np.random.Generator, shape: Shape) -> Floats:
    """Draw up to three kinds of structure, often within an outline, and with out-of-focus haze."""
    scene = np.zeros(shape, np.float32)
    for _ in range(rng.integers(1, 4)):
        part = _PARTS[rng.integers(len(_PARTS))](rng, shape)
        part *= np.exp(rng.uniform(0, 0.7) * random_field(rng, shape, log_uniform(rng, 5, 40)))
        scene += part * log_uniform(rng, 0.2, 1) / (np.quantile(part, 0.99) + 0.05 * part.max())
    if rng.random() < 0.55:  # crowded structure that is too fine to resolve
        mottle = random_field(rng, shape, log_uniform(rng, 0.6, 3), rng.uniform(0, 0.8))
        scene = (scene + rng.uniform(0, 0.6) * scene.mean()) * np.exp(
            rng.uniform(0.1, 0.7) * mottle
        )
    if rng.random() < 0.5:
        outline = random_field(rng, shape, log_uniform(rng, 12, 50)) + rng.uniform(-0.7, 0.7)
        scene = (scene + rng.uniform(0, 0.4)) * (0.5 + 0.5 * np.tanh(outline * rng.uniform(3, 40)))
    for width in (rng.uniform(2, 5), rng.uniform(5, 14)):
        scene += rng.choice([0, 0, 0.5, 2]) * ndimage.gaussian_filter(scene, width, truncate=3)
    return (scene / (np.quantile(scene, 0.995) + 1e-9)).astype(np.float32)
