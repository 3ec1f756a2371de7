"""Crops at full resolution, for the HTML page."""

from collections.abc import Mapping

import numpy as np

from dictrestore.core.arrays import Array, Mask
from dictrestore.core.threads import spans
from dictrestore.pipeline.scaling import find_scaling


def make_previews(
    before: Array, after: Array, reference: Array | None, mask: Mask | None, side: int
) -> Mapping[str, bytes]:
    """PNGs of one crop of each grey or RGB image: the most masked, or else the most detailed."""
    import imageio.v3 as iio

    before, after = np.atleast_3d(before), np.atleast_3d(after)
    scale = len(after) // len(before)
    scaling = find_scaling(after, None)
    height, width = (min(side // scale, length) for length in before.shape[:2])

    def crop(image: Array, corner: tuple[int, int], zoom: int) -> Array:
        top, left = (each * zoom for each in corner)
        return np.atleast_3d(image)[top : top + height * zoom, left : left + width * zoom]

    sharpest = after if reference is None else reference

    def interest(corner: tuple[int, int]) -> float:
        if mask is not None:
            return float(crop(mask, corner, 1).sum())
        return float(
            np.abs(np.diff(scaling.normalise(crop(sharpest, corner, scale)[::4]), axis=1)).sum()
        )

    tops, lefts = (
        [min(span.start, length - size) for span in spans(length, max(size // 2, 1))]
        for length, size in zip(before.shape, (height, width), strict=False)
    )
    corner = max(((top, left) for top in tops for left in lefts), key=interest)
    crops = {
        "before": crop(before, corner, 1).repeat(scale, axis=0).repeat(scale, axis=1),
        "restored": crop(after, corner, scale),
    }
    if reference is not None:
        crops["reference"] = crop(reference, corner, scale)
    previews = {}
    for caption, pixels in crops.items():
        levels = np.nan_to_num(scaling.normalise(pixels)).clip(0, 255).round().astype(np.uint8)
        shown = levels[..., :3] if levels.shape[2] >= 3 else levels[..., 0]
        previews[caption] = iio.imwrite("<bytes>", shown, plugin="pillow", extension=".png")
    return previews
