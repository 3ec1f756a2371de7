"""A film scanner that adds an infrared channel."""

import numpy as np
from scipy.ndimage import gaussian_filter, shift

from dictrestore.core.arrays import Floats
from dictrestore.simulate.dust import dust_cover


def scanned_with_infrared(
    picture: Floats, rng: np.random.Generator, negative: bool = False, leak: float = 0.15
) -> Floats:
    """An (H, W, 3) picture, 0-255, under dirt, with infrared as a fourth channel.

    Dirt is dark on a slide and bright on a `negative`. The infrared holds a `leak` of the red's
    contrast, is lit unevenly, is softer than the colours and lies a little aside.
    """
    shape = picture.shape[:2]
    film = 255 - picture if negative else picture
    passed = 1 - 0.9 * dust_cover(shape, rng)
    colours = film * passed[..., None]
    down, across = np.indices(shape) / max(shape) - 0.4
    lamp = 215 * (1 - 0.3 * (down**2 + across**2))
    infrared = gaussian_filter(passed * (film[..., 0] / 255 + 0.03) ** leak, 0.6)
    infrared = lamp * shift(infrared, rng.uniform(-0.5, 0.5, 2), order=1, mode="nearest")
    infrared += rng.normal(0, 1.5, shape)
    scan = np.dstack([255 - colours if negative else colours, infrared])
    return scan.clip(0, 255).astype(np.float32)
