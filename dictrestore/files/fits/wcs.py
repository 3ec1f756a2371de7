"""Keep each point of an enlarged FITS image at its place in the sky."""

import re
from collections.abc import Callable, Iterator, Mapping

from astropy.io.fits import Header

from dictrestore.files.picture import Zoom

# CD1_2 was once spelt CD001002, and CD01_02. Any letter after it names an alternative system.
_MATRIX = re.compile(r"(CD|PC)(?:0*(\d+)_0*(\d+)|0(\d\d)0(\d\d))([A-Z]?)")
_AXIS = re.compile(r"(CTYPE|CRPIX|CRVAL|CDELT)0*([12])([A-Z]?)")
_SIP = re.compile(r"([AB])P?_(?:(\d+)_(\d+)|DMAX)")
_IRAF = re.compile(r"LTV([12])|LTM([12])_[12]")
# Outside the WCS, by axis: the sizes of a pixel, and lengths that are counted in pixels. The
# Digitized Sky Survey's plate solution needs only XPIXELSZ, CNPIX1 and their twins.
_PIXEL_SIZES = {
    **dict.fromkeys(("PIXSCALE", "SECPIX", "PIXSIZE", "PIXSCAL1", "SECPIX1"), 1),
    **dict.fromkeys(("XPIXSZ", "PIXSIZE1", "XPIXELSZ"), 1),
    **dict.fromkeys(("YPIXSZ", "PIXSIZE2", "YPIXELSZ", "PIXSCAL2", "SECPIX2"), 2),
}
_LENGTHS = {"CNPIX1": 1, "CNPIX2": 2, "IMAGEW": 1, "IMAGEH": 2}
# Tables and polynomials of distortion, and sections and filters of the detector.
_IN_OLD_PIXELS = re.compile(
    r"(CPDIS|CPERR|DP|D2IM(DIS|ERR)?)\d+[A-Z]?(\..*)?|D2IM(EXT|ERR)|AXISCORR"
    r"|(DATA|BIAS|TRIM)SEC|BAYERPAT|[XY]BAYROFF"
)
# What must come along with the scaled cards, for a header to state its position by itself.
_COMPANIONS = re.compile(
    r"(CUNIT|CROTA|CTYPE|CRVAL|CRPIX|CDELT)\d+[A-Z]?|P[VS]\d+_\d+[A-Z]?|[AB]P?_ORDER"
    r"|(LONPOLE|LATPOLE|RADESYS|EQUINOX)[A-Z]?|RADECSYS"
)


def unscalable(header: Header) -> list[str]:
    """Return the keywords that `enlarge` removes, since they count in the old pixels."""
    found = (key.partition(".")[0] for key in header if _IN_OLD_PIXELS.fullmatch(key))
    return list(dict.fromkeys(found))


def inherit(header: Header, primary: Header) -> None:
    """Copy into an extension's header the coordinate cards that it takes from the primary."""
    for card in primary.cards:
        patterns, key = (_MATRIX, _SIP, _IRAF, _COMPANIONS), card.keyword
        is_wanted = key in _PIXEL_SIZES or any(each.fullmatch(key) for each in patterns)
        if is_wanted and key not in header:
            header[key] = card.value, card.comment


def enlarge(header: Header, zoom: Zoom) -> None:
    """Update a header in place, so that position p becomes (p - 0.5) * factor + 0.5."""
    factors = {1: zoom[1], 2: zoom[0]}
    for place in reversed(range(len(header))):
        if _IN_OLD_PIXELS.fullmatch(header.cards[place].keyword):
            del header[place]
    header.update({key: value for key, value in _defaults(header) if key not in header})
    for card in header.cards:  # not by keyword, as one may be there twice
        change = _change(card.keyword, factors)
        if change and type(card.value) in (int, float) and change(card.value) != card.value:
            card.value = change(card.value)


def _defaults(header: Header) -> Iterator[tuple[str, float]]:
    """Yield the omitted cards whose values will no longer be the default once enlarged."""
    matrices = {(found[1], found[6]) for key in header if (found := _MATRIX.fullmatch(key))}
    stated = {found.groups() for key in header if (found := _AXIS.fullmatch(key))}
    for system in sorted({each[-1] for each in matrices | stated}):
        uses_steps = ("CD", system) not in matrices or ("PC", system) in matrices
        for name, value in ("CRPIX", 0.0), *[("CDELT", 1.0)] * uses_steps:
            axes = (axis for axis in "12" if (name, axis, system) not in stated)
            yield from ((name + axis + system, value) for axis in axes)
    if any(map(_IRAF.fullmatch, header)):
        yield from {"LTV1": 0.0, "LTV2": 0.0, "LTM1_1": 1.0, "LTM2_2": 1.0}.items()


def _change(key: str, factors: Mapping[int, float]) -> Callable[[float], float] | None:
    """Return the function that updates a card's value, or None if enlarging leaves it."""

    def times(factor: float) -> Callable[[float], float]:
        return lambda value: value * factor

    def moved(axis: str) -> Callable[[float], float]:
        return lambda position: (position - 0.5) * factors[int(axis)] + 0.5

    if found := _MATRIX.fullmatch(key):
        row, column = (factors.get(int(each), 1) for each in found.groups()[1:5] if each)
        return times(1 / column if found[1] == "CD" else row / column)  # CDELT scales PC's rows
    if found := _AXIS.fullmatch(key):
        return {"CRPIX": moved(found[2]), "CDELT": times(1 / factors[int(found[2])])}.get(found[1])
    if found := _SIP.fullmatch(key):
        powers = factors[1] ** int(found[2] or 0) * factors[2] ** int(found[3] or 0)
        return times(factors[1 if found[1] == "A" else 2] / powers)
    if found := _IRAF.fullmatch(key):  # IRAF's detector frame
        return moved(found[1]) if found[1] else times(factors[int(found[2])])
    if key in _PIXEL_SIZES:
        return times(1 / factors[_PIXEL_SIZES[key]])
    return times(factors[_LENGTHS[key]]) if key in _LENGTHS else None
