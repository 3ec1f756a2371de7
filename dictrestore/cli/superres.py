"""`dictrestore superres`."""

from typing import Annotated

from dictrestore.cli import options
from dictrestore.cli.console import examples
from dictrestore.core.limits import MAX_PIXELS

EXAMPLES = examples(
    "superres photo.png --scale 3",
    "superres small/ --scale 4 --preset best -o large/",
    "superres noisy.png --sigma 8",
)


def command(
    inputs: options.Inputs = None,
    out: options.Out = None,
    method: Annotated[str | None, options.method_option("superres")] = None,
    scale: options.Scale = None,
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
    """Enlarge 2, 3 or 4 times. Writes NAME.x2.EXT, and so on, unless -o is given."""
    flags = dict(locals())
    from dictrestore.cli.restoring import restore_files

    return restore_files("superres", flags)
