"""`dictrestore inpaint`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from typer import Option

from dictrestore.cli import options
from dictrestore.cli.console import examples
from dictrestore.tasks import INPAINT

EXAMPLES = examples(
    "inpaint scan.png --mask-from dust --save-mask found.png",
    "inpaint scan.png --mask scratches.png",
    "inpaint scan.png --mask brushed.png --grow 2 --save-mask used.png",
    "inpaint scans/ --mask masks/ -o mended/",
    "inpaint marked.png --mask-from '#ff00ff'",
    "inpaint heights.tif --mask-from nodata",
)


@dataclass(frozen=True, kw_only=True)
class Command(options.RestoringFlags):
    """Fill missing or damaged pixels. Writes NAME.inpainted.EXT unless -o is given."""

    task = INPAINT

    method: Annotated[str | None, options.method_option(INPAINT)] = None
    mask: Annotated[
        Path | None,
        Option(
            metavar="PATH",
            help="White marks the pixels to fill. A file, or a folder matched by stem.",
        ),
    ] = None
    mask_from: Annotated[
        str | None,
        Option(
            metavar="dust|infrared|alpha|nan|nodata|#RRGGBB",
            help="Fill dust and scratches, found from the picture or from a scanner's infrared; "
            "or the pixels that are not opaque, are NaN, hold no data, or have this colour.",
        ),
    ] = None
    sensitivity: Annotated[
        float | None,
        Option(metavar="0..1", help="How eager dust and infrared are, from 0 to 1. Default: 0.5."),
    ] = None
    invert_mask: Annotated[bool, Option("--invert-mask", help="Fill the other pixels.")] = False
    grow: Annotated[
        int | None,
        Option(metavar="N", help="Widen the mask by this many pixels. Default: 0."),
    ] = None
    save_mask: Annotated[
        str | None,
        Option(
            metavar="PATH",
            help="Write the mask as it was used: a file, or a folder for several inputs.",
        ),
    ] = None
    sigma: Annotated[
        str | None,
        options.sigma_option("With it, the whole picture is denoised too. Default: it is not."),
    ] = None
