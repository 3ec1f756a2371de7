"""`dictrestore denoise`."""

from dataclasses import dataclass
from typing import Annotated

from typer import Option

from dictrestore.cli import options
from dictrestore.cli.console import examples
from dictrestore.tasks import DENOISE
from dictrestore.tasks.denoise.noise import KINDS

EXAMPLES = examples(
    "denoise photo.jpg",
    "denoise cells.tif --noise photon --depth float",
    "denoise stack.tif --sigma 400 --preset best -o clean.tif",
    "denoise cube.npy --axes YXC",
    "denoise noisy/ -o out/ --reference clean/ --report report.html",
    "denoise a.png --method orth --set patch_size=16",
)
_SOURCES = {
    "white": "even, fine noise, as in simulations",
    "photon": "microscopes, telescopes and X-rays",
    "camera": "photographs and film grain",
    "jpeg": "the blocks and ringing of compression",
    "impulse": "dead or hot pixels",
    "stripes": "offsets of whole rows or columns, as from line scanners and thermal cameras",
    "rician": "magnitude MRI",
    "speckle": "radar and ultrasound",
    "halftone": "scans of print, and dither",
}


@dataclass(frozen=True, kw_only=True)
class Command(options.RestoringFlags):
    """Remove noise. Writes NAME.denoised.EXT unless -o is given."""

    task = DENOISE

    method: Annotated[str | None, options.method_option(DENOISE)] = None
    sigma: Annotated[str | None, options.sigma_option("Default: estimated.")] = None
    noise: Annotated[
        str | None,
        Option(
            metavar="KIND",
            help="The kind of noise. Default: auto, which leaves alone what it is unsure of; "
            "white with --sigma, and for methods other than nonlocal and cascade. The others: "
            + "; ".join(f"{kind} for {_SOURCES[kind]}" for kind in KINDS if kind != "auto")
            + ".",
            autocompletion=lambda: list(KINDS),
        ),
    ] = None
    strength: Annotated[
        float | None,
        Option(
            metavar="FACTOR",
            help="Multiplies the noise level: below 1 keeps more grain. Default: 1.",
        ),
    ] = None
    adapt: Annotated[
        bool, Option("--adapt", help="Go on learning from each image, starting at --model.")
    ] = False
    separately: Annotated[
        bool,
        Option(
            "--separately",
            help="Restore each page of a stack alone. Default: neighbouring pages are used "
            "wherever a trial shows that they help.",
        ),
    ] = False
