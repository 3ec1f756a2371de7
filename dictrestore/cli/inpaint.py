"""`dictrestore inpaint`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from dictrestore.cli import options
from dictrestore.cli.console import examples
from dictrestore.core.limits import MAX_PIXELS

EXAMPLES = examples(
    "inpaint scan.png --mask scratches.png",
    "inpaint scans/ --mask masks/ -o mended/",
    "inpaint marked.png --mask-from '#ff00ff'",
    "inpaint heights.tif --mask-from nan",
)


def command(
    inputs: options.Inputs = None,
    out: options.Out = None,
    method: Annotated[str | None, options.method_option("inpaint")] = None,
    mask: Annotated[
        Path | None,
        Option(
            metavar="PATH",
            help="White marks the pixels to fill. A file, or a folder matched by stem.",
        ),
    ] = None,
    mask_from: Annotated[
        str | None,
        Option(
            metavar="alpha|nan|#RRGGBB",
            help="Fill the pixels that are not opaque, are NaN, or have this colour.",
        ),
    ] = None,
    invert_mask: Annotated[bool, Option("--invert-mask", help="Fill the other pixels.")] = False,
    sigma: Annotated[str | None, options.sigma_option("Removes it too. Default: none.")] = None,
    preset: options.Preset = None,
    config: options.Config = None,
    settings: options.Settings = None,
    print_config: options.PrintConfig = False,
    model: options.ModelFile = None,
    data_range: options.DataRange = None,
    reference: options.Reference = None,
    reports: options.Reports = None,
    format: options.Format = None,
    recursive: options.Recursive = False,
    overwrite: options.Overwrite = False,
    skip_existing: options.SkipExisting = False,
    max_pixels: options.MaxPixels = MAX_PIXELS,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    seed: options.Seed = None,
    quiet: options.Quiet = False,
) -> int:
    """Fill missing or damaged pixels. Writes NAME.inpainted.EXT unless -o is given."""
    flags = dict(locals())
    from dictrestore.cli.restoring import restore_files

    return restore_files("inpaint", flags)
