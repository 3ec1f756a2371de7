"""Colour spaces that files state by number, as ICC profiles, which more programs know."""

from collections.abc import Callable
from typing import Any

import numpy as np

from dictrestore.core.arrays import Array

# The numbers are those of ITU-T H.273, as in `Metadata.cicp`.
BT709, UNSPECIFIED, LINEAR, SRGB, PQ, HLG = 1, 2, 8, 13, 16, 18
_D65, _D50 = (0.3127, 0.3290), (0.3457, 0.3585)
_P3 = ((0.680, 0.320), (0.265, 0.690), (0.150, 0.060))
# The chromaticities of white, red, green and blue.
_Gamut = tuple[tuple[float, float], ...]
_GAMUTS: dict[int, _Gamut] = {
    **dict.fromkeys((BT709, UNSPECIFIED), (_D65, (0.640, 0.330), (0.300, 0.600), (0.150, 0.060))),
    5: (_D65, (0.640, 0.330), (0.290, 0.600), (0.150, 0.060)),
    **dict.fromkeys((6, 7), (_D65, (0.630, 0.340), (0.310, 0.595), (0.155, 0.070))),
    9: (_D65, (0.708, 0.292), (0.170, 0.797), (0.131, 0.046)),
    11: ((0.314, 0.351), *_P3),
    12: (_D65, *_P3),
}
_ROMM = (_D50, (0.7347, 0.2653), (0.1596, 0.8404), (0.0366, 0.0001))
_CURVE_POINTS = 1024
_CREATION_TIME = b"\x07\xd0\0\1\0\1" + bytes(6)  # 1 January 2000, so that runs repeat


def srgb_to_light(levels: Array) -> Array:
    """Return sRGB values, 0 to 1, as linear light. The curve is mirrored below zero."""
    size = np.abs(levels)
    linear = np.where(size <= 0.04045, size / 12.92, ((size + 0.055) / 1.055) ** 2.4)
    return np.copysign(linear, levels)


def light_to_srgb(light: Array) -> Array:
    """Return linear light as sRGB values; the inverse of `srgb_to_light`."""
    size = np.abs(light)
    encoded = np.where(size <= 0.0031308, size * 12.92, 1.055 * size ** (1 / 2.4) - 0.055)
    return np.copysign(encoded, light)


def _video_to_light(levels: Array) -> Array:
    return np.where(levels < 0.081, levels / 4.5, ((levels + 0.099) / 1.099) ** (1 / 0.45))


# A plain power is stated as such, since a table would clip the light beyond black and white.
_Curve = float | Callable[[Array], Array]
_CURVES: dict[int, _Curve] = {
    **dict.fromkeys((SRGB, UNSPECIFIED), srgb_to_light),
    **dict.fromkeys((BT709, 6, 14, 15), _video_to_light),
    **{4: 2.2, 5: 2.8, LINEAR: 1.0, 17: 2.6},
}


def is_linear_srgb(cicp: tuple[int, int] | None) -> bool:
    """Return whether H.273 codes state linear light with sRGB's primaries."""
    return cicp in ((BT709, LINEAR), (UNSPECIFIED, LINEAR))


def profile_for(cicp: tuple[int, int], grey: bool) -> bytes | None:
    """Return the ICC profile for H.273 codes, or None if there is none, as for HDR curves."""
    primaries, transfer = cicp
    if primaries not in _GAMUTS or transfer not in _CURVES:
        return None
    return _profile(_GAMUTS[primaries], _CURVES[transfer], grey)


def romm_profile() -> bytes:
    """Return an ICC profile for ROMM RGB, which is also called ProPhoto."""
    return _profile(_ROMM, lambda levels: np.maximum(levels / 16, levels**1.8), grey=False)


def to_rgb(values: Array, space: str, source: Any, target: Any, intent: int | None = None) -> Array:
    """Return colours, "rgb" or "lab", converted as floats from one ICC profile to another."""
    import imagecodecs

    floats = np.ascontiguousarray(values, np.float32)
    spaces: dict[str, Any] = {"colorspace": space, "outcolorspace": "rgb"}
    return imagecodecs.cms_transform(floats, source, target, intent=intent, **spaces)


def _profile(gamut: _Gamut, to_light: _Curve, grey: bool) -> bytes:
    import imagecodecs

    white, *primaries = ((x, y, 1.0) for x, y in gamut)
    curve: dict[str, Any] = {"gamma": to_light}
    if callable(to_light):
        light = to_light(np.linspace(0, 1, _CURVE_POINTS))
        curve = {"transferfunction": np.rint(65535 * light).astype(np.uint16)}
    corners = None if grey else [value for each in primaries for value in each]
    space = "gray" if grey else "rgb"
    profile = imagecodecs.cms_profile(space, whitepoint=white, primaries=corners, **curve)
    return profile[:24] + _CREATION_TIME + profile[36:]


def unusual_colours(primaries: int, transfer: int) -> tuple[int, int] | None:
    """Return H.273 codes for `Metadata.cicp`, or None if they are displayed as sRGB."""
    return None if primaries in (1, 2) and transfer in (1, 2, 6, 13) else (primaries, transfer)
