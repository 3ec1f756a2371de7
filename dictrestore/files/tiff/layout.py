"""What a TIFF page says of its samples that `Page` does not."""

from dataclasses import dataclass

from tifffile import EXTRASAMPLE, PHOTOMETRIC, RESUNIT


@dataclass(frozen=True)
class Layout:
    photometric: PHOTOMETRIC
    extrasamples: tuple[EXTRASAMPLE, ...]
    planar: bool = False
    unit: RESUNIT = RESUNIT.INCH
    # Pixels for each unit where that is no length: ImageJ names the unit in its description.
    unitless_resolution: tuple[float, float] | None = None
    description: str | None = None

    @property
    def premultiplied(self) -> bool:
        return self.extrasamples[-1:] == (EXTRASAMPLE.ASSOCALPHA,)


UNITS_PER_INCH = {
    RESUNIT.INCH: 1.0,
    RESUNIT.CENTIMETER: 2.54,
    RESUNIT.MILLIMETER: 25.4,
    RESUNIT.MICROMETER: 25400.0,
}
