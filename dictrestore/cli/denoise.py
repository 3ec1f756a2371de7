"""`dictrestore denoise`."""

from typing import Annotated

from typer import Option

from dictrestore.cli import options
from dictrestore.cli.console import examples
from dictrestore.core.limits import MAX_PIXELS

EXAMPLES = examples(
    "denoise photo.jpg",
    "denoise stack.tif --sigma 400 --preset best -o clean.tif",
    "denoise noisy/ -o out/ --reference clean/ --report report.html",
    "denoise a.png --method orth --set patch_size=16",
)


def command(
    inputs: options.Inputs = None,
    out: options.Out = None,
    method: Annotated[str | None, options.method_option("denoise")] = None,
    sigma: Annotated[str | None, options.sigma_option("Default: estimated.")] = None,
    strength: Annotated[
        float | None,
        Option(
            metavar="FACTOR",
            help="Multiplies the noise level: below 1 keeps more grain. Default: 1.",
        ),
    ] = None,
    preset: options.Preset = None,
    config: options.Config = None,
    settings: options.Settings = None,
    print_config: options.PrintConfig = False,
    model: options.ModelFile = None,
    adapt: Annotated[
        bool, Option("--adapt", help="Go on learning from each image, starting at --model.")
    ] = False,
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
    """Remove noise. Writes NAME.denoised.EXT unless -o is given."""
    flags = dict(locals())
    from dictrestore.cli.restoring import restore_files

    return restore_files("denoise", flags)
