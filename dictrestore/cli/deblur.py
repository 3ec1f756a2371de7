"""`dictrestore deblur`."""

from dataclasses import dataclass
from typing import Annotated

from typer import Option

from dictrestore.cli import options
from dictrestore.cli.console import examples
from dictrestore.tasks import DEBLUR

EXAMPLES = examples(
    "deblur photo.jpg --psf soft",
    "deblur shaken.png --psf shake --save-psf kernel.png",
    "deblur plate.png --psf motion:15,30",
    "deblur stack.tif --psf bead.tif --depth float",
)


@dataclass(frozen=True, kw_only=True)
class Command(options.RestoringFlags):
    """Undo blur. Writes NAME.deblurred.EXT unless -o is given."""

    task = DEBLUR

    psf: Annotated[
        str | None,
        Option(
            "--psf",
            metavar="PSF",
            help="Required: what the blur makes of a point. A picture or .npy, in 2-D or 3-D; "
            "gaussian:S, disc:R or motion:LENGTH,DEGREES, in pixels; or soft or shake, which "
            "estimate it.",
        ),
    ] = None
    save_psf: Annotated[
        str | None,
        Option(
            metavar="PATH",
            help="Write the PSF as it was used: a file, or a folder for several inputs.",
        ),
    ] = None
    method: Annotated[str | None, options.method_option(DEBLUR)] = None
    sigma: Annotated[str | None, options.sigma_option("Default: it is estimated.")] = None
    strength: Annotated[
        float | None,
        Option(
            metavar="FACTOR",
            help="Multiplies the noise level: above 1 is smoother, and rings less. Default: 1.",
        ),
    ] = None
