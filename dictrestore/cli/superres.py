"""`dictrestore superres`."""

from dataclasses import dataclass
from typing import Annotated

from typer import Option

from dictrestore.cli import options
from dictrestore.cli.console import examples
from dictrestore.tasks import SUPERRES

EXAMPLES = examples(
    "superres photo.png --scale 3",
    "superres small/ --scale 4 --preset best -o large/",
    "superres scan.jpg --width 3000",
    "superres noisy.png --sigma 8",
)


@dataclass(frozen=True, kw_only=True)
class Command(options.RestoringFlags):
    """Enlarge up to 8 times. Writes NAME.x2.EXT, and so on, unless -o is given."""

    task = SUPERRES

    method: Annotated[str | None, options.method_option(SUPERRES)] = None
    scale: Annotated[
        float | None,
        Option(
            metavar="FACTOR", help="How many times larger, such as 1.5. Default: the model's, or 2."
        ),
    ] = None
    width: Annotated[
        int | None,
        Option(metavar="N", help="Enlarge to this many pixels wide, in place of --scale."),
    ] = None
    height: Annotated[
        int | None, Option(metavar="N", help="Or this many high. With both, exactly that size.")
    ] = None
    sigma: Annotated[
        str | None, options.sigma_option("Give it to remove noise too. Default: noise is kept.")
    ] = None
