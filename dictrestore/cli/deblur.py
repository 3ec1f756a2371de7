"""The command `dictrestore deblur`."""

from dictrestore.cli.options import RestoringFlags, flag, method_flag, saving_flag, sigma_flag
from dictrestore.tasks import DEBLUR


class Command(RestoringFlags):
    """Undo blur. Writes NAME.deblurred.EXT unless -o is given."""

    task = DEBLUR
    examples = (
        "deblur photo.jpg --psf soft",
        "deblur shaken.jpg --psf shake --save-psf kernel.png",
        "deblur stars.fits --psf star.fits --depth float",
        "deblur stack.tif --psf widefield:1.4,520,1.515 --depth float",
    )

    psf: str | None = flag(
        "--psf PSF",
        "Required: what the blur makes of a point. A picture or .npy, in 2-D or 3-D; gaussian:S, "
        "gaussian:Z,Y,X, disc:R or motion:LENGTH,DEGREES, in pixels; widefield:NA,NM,INDEX or "
        "confocal:NA,NM,INDEX; or soft or shake, which estimate it.",
    )
    gamma: str | None = flag(
        "--gamma G",
        "The tone curve applied after the blur: srgb, a power, or 1 for values as stored. "
        "Default: a camera file's own, and else 1.",
    )
    voxel_size: str | None = flag("--voxel-size Z,Y,X", "In micrometres, in place of the file's.")
    save_psf: str | None = saving_flag("psf", "the PSF as it was used")
    save_residual: str | None = saving_flag("residual", "input minus output, as a float TIFF")
    method: str | None = method_flag(DEBLUR)
    sigma: str | None = sigma_flag("Default: it is estimated.")
    strength: float | None = flag(
        "--strength FACTOR",
        "Multiplies the noise level: above 1 is smoother, and rings less. Default: 1.",
    )
