"""The flags and help of `denoise`, `inpaint`, `superres` and `apply`, which `restoring` runs."""

from pathlib import Path

from dictrestore.cli.options import (
    OutputFlags,
    RestoringFlags,
    flag,
    method_flag,
    saving_flag,
    sigma_flag,
)
from dictrestore.tasks import DENOISE, INPAINT, SUPERRES
from dictrestore.tasks.denoise.noise import KINDS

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


class Denoise(RestoringFlags):
    """Remove noise. Writes NAME.denoised.EXT unless -o is given."""

    task = DENOISE
    examples = (
        "denoise photo.jpg",
        "denoise cells.tif --noise photon --depth float",
        "denoise stack.tif --sigma 400 --preset best -o clean.tif",
        "denoise cube.npy --axes YXC",
        "denoise noisy/ -o out/ --reference clean/ --report report.html",
        "denoise a.png --method orth --set patch_size=16",
    )

    method: str | None = method_flag(DENOISE)
    sigma: str | None = sigma_flag("Default: estimated.")
    noise: str | None = flag(
        "--noise KIND",
        "The kind of noise. Default: auto, which leaves alone what it is unsure of; "
        "white with --sigma, and for methods other than nonlocal and cascade. The others: "
        f"{'; '.join(f'{kind} for {_SOURCES[kind]}' for kind in KINDS if kind != 'auto')}.",
        among=list(KINDS),
    )
    strength: float | None = flag("--strength FACTOR", "Above 1 is smoother. Default: 1.")
    grain: float | None = flag(
        "--grain 0..1",
        "Keep this share of the luminance noise, so that fur and film do not turn waxy. "
        "At 1, only colour noise goes. Default: 0.",
    )
    adapt: bool = flag("--adapt", "Go on learning from each image, starting at --model.")
    separately: bool = flag(
        "--separately",
        "Restore each page of a stack alone. Default: neighbouring pages are used "
        "wherever a trial shows that they help.",
    )
    save_residual: str | None = saving_flag("residual", "input minus output, as a float TIFF")


class Inpaint(RestoringFlags):
    """Fill missing or damaged pixels. Writes NAME.inpainted.EXT unless -o is given."""

    task = INPAINT
    examples = (
        "inpaint scan.png --mask-from dust --save-mask found.png",
        "inpaint scan.png --mask scratches.png",
        "inpaint scan.png --mask brushed.png --grow 2 --save-mask used.png",
        "inpaint scans/ --mask masks/ -o mended/",
        "inpaint marked.png --mask-from '#ff00ff'",
        "inpaint heights.tif --mask-from nodata",
    )

    method: str | None = method_flag(INPAINT)
    mask: Path | None = flag(
        "--mask PATH", "White marks the pixels to fill. A file, or a folder matched by stem."
    )
    mask_from: str | None = flag(
        "--mask-from dust|infrared|alpha|nan|nodata|#RRGGBB",
        "Fill dust and scratches, found from the picture or from a scanner's infrared; "
        "or the pixels that are not opaque, are NaN, hold no data, or have this colour.",
    )
    sensitivity: float | None = flag(
        "--sensitivity 0..1", "How eager dust and infrared are, from 0 to 1. Default: 0.5."
    )
    invert_mask: bool = flag("--invert-mask", "Fill the other pixels.")
    grow: int | None = flag("--grow N", "Widen the mask by this many pixels. Default: 0.")
    save_mask: str | None = saving_flag("mask", "the mask as it was used")
    sigma: str | None = sigma_flag("With it, the whole picture is denoised too. Default: it isn't.")


class Superres(RestoringFlags):
    """Enlarge up to 8 times. Writes NAME.x2.EXT, and so on, unless -o is given."""

    task = SUPERRES
    examples = (
        "superres photo.png --scale 3",
        "superres small/ --scale 4 --preset best -o large/",
        "superres scan.jpg --width 3000",
        "superres noisy.png --sigma 8",
    )

    method: str | None = method_flag(SUPERRES)
    scale: float | None = flag(
        "--scale FACTOR", "How many times larger, such as 1.5. Default: the model's, or 2."
    )
    width: int | None = flag("--width N", "Enlarge to this many pixels wide, in place of --scale.")
    height: int | None = flag("--height N", "Or this many high. With both, exactly that size.")
    sigma: str | None = sigma_flag("Give it to remove noise too. Default: noise is kept.")


class Apply(OutputFlags):
    """Do several steps, or repeat a run. Writes NAME.restored.EXT unless -o is given."""

    examples = (
        "apply old-prints scans/ -o restored/ --save-mask masks/ --report restored.html",
        "apply old-prints scan.jpg --mask edited.png",
        "apply mine.yaml photo.jpg",
        "apply report.json photo.jpg",
    )

    recipe: str = flag(
        "RECIPE",
        "A YAML file of steps, the JSON report of an earlier run, or one of old-prints, "
        "film-scans and high-iso.",
        ...,
    )
    mask: Path | None = flag(
        "--mask PATH", "Fill this mask, or a folder of them, in place of the recipe's first."
    )
    save_mask: str | None = saving_flag("mask", "the first mask as it was used")

    def run(self) -> int:
        """Apply the recipe to the inputs, and return the exit status."""
        from dictrestore.cli.restoring import run_recipe
        from dictrestore.pipeline.request import Request
        from dictrestore.tasks.recipes import RECIPE_TAG, open_recipe, recipe_file

        recipe = open_recipe(self.recipe, mask=self.mask, **self.given(Request))
        return run_recipe(self, recipe, "apply", RECIPE_TAG, recipe_file(self.recipe))
