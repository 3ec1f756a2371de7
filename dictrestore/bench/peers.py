"""Other libraries' methods, run on the same problems. Each is imported only when it runs."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any

import msgspec
import numpy as np

from dictrestore.bench.degradations import Problem
from dictrestore.coding import omp
from dictrestore.core.arrays import Array, Floats
from dictrestore.core.errors import UsageError, unknown_name
from dictrestore.imaging.bases import overcomplete_dct
from dictrestore.imaging.metrics import psnr
from dictrestore.imaging.patches import add_patches, extract_patches
from dictrestore.imaging.resample import resize
from dictrestore.pipeline.task import Task
from dictrestore.tasks import DEBLUR, DENOISE, INPAINT, SUPERRES

Options = Mapping[str, Any]
_BLUR_WIDTHS = 0.5, 0.7, 1, 1.4, 2, 2.8, 4
_EITHER = "picture", "stack"
_Whole = Annotated[int, msgspec.Meta(ge=1, le=1000)]
_Amount = Annotated[float, msgspec.Meta(ge=0, le=1e6)]


@dataclass(frozen=True)
class Peer:
    module: str
    task: Task
    # Given the problem, the options and the number of cores: the restored picture, and the
    # seconds that count if they are not the whole call's.
    run: Callable[[Problem, Options, int], tuple[Array, float | None]]
    defaults: Options = field(default_factory=dict)  # with `sigma`, if it needs the noise level
    takes: tuple[str, ...] = ("picture",)

    def checked(self, given: Options) -> Options:
        """Every option's value. All are numbers: whole ones where the default is."""
        values = dict(self.defaults)
        for key, value in given.items():
            if key not in self.defaults:
                raise unknown_name("parameter", key, self.defaults)
            if value is None:
                continue
            is_whole = isinstance(self.defaults[key], int)
            kind: Any = _Whole if is_whole else _Amount
            try:
                values[key] = msgspec.convert(value, kind, strict=False)
            except msgspec.ValidationError as error:
                wanted = "a whole number of 1 or more" if is_whole else "a number of 0 or more"
                raise UsageError(f"{key} must be {wanted}, not {value!r}") from error
        return values


def _bm3d(problem: Problem, options: Options, cores: int) -> tuple[Array, None]:
    import bm3d

    profile = bm3d.BM3DProfile()
    profile.num_threads = cores
    denoise = bm3d.bm3d_rgb if problem.degraded.shape[2] == 3 else bm3d.bm3d
    return 255 * denoise(problem.degraded.squeeze() / 255, problem.sigma / 255, profile), None


def _bm4d(problem: Problem, options: Options, cores: int) -> tuple[Array, None]:
    import bm4d

    profile = bm4d.BM4DProfile()
    profile.num_threads = cores
    channels = np.moveaxis(problem.degraded, -1, 0)
    return np.stack([bm4d.bm4d(each, problem.sigma, profile) for each in channels], -1), None


def _bm3d_deblurring(problem: Problem, options: Options, cores: int) -> tuple[Array, None]:
    """It takes the blur to wrap around."""
    import bm3d

    vars(np).setdefault("trapz", np.trapezoid)  # bm3d 4.0.3 calls it, and numpy 2.4 dropped it
    profile = bm3d.BM3DProfile()
    profile.num_threads = cores
    planes = [
        bm3d.bm3d_deblurring(each / 255, problem.sigma / 255, problem.psf, profile)
        for each in np.dsplit(problem.degraded, problem.degraded.shape[2])
    ]
    return 255 * np.dstack(planes), None


def _richardson_lucy(problem: Problem, options: Options, cores: int) -> tuple[Array, None]:
    """scikit-image takes all beyond the borders to be black; where it is not, they are mirrored."""
    from skimage.restoration import richardson_lucy

    assert problem.psf is not None
    shape = problem.degraded.shape[:-1]
    psf = problem.psf[None] if problem.psf.ndim < len(shape) else problem.psf
    margins = [(0 if problem.is_dark_outside else side // 2,) * 2 for side in psf.shape]
    inner = tuple(slice(edge, edge + n) for (edge, _), n in zip(margins, shape, strict=True))
    planes = [
        richardson_lucy(np.pad(each, margins, "symmetric"), psf, options["iterations"], False)
        for each in np.moveaxis(problem.degraded.clip(0), -1, 0)
    ]
    return np.stack(planes, -1)[inner], None


def _skimage_means(problem: Problem, options: Options, cores: int) -> tuple[Array, None]:
    from skimage.restoration import denoise_nl_means

    sigma = problem.sigma
    sizes = options["patch_size"], options["patch_distance"]
    strength = options["h"] * sigma
    pixels = problem.degraded.squeeze()
    axis = 2 if pixels.ndim == 3 else None
    return denoise_nl_means(pixels, *sizes, strength, sigma=sigma, channel_axis=axis), None


def _biharmonic(problem: Problem, options: Options, cores: int) -> tuple[Array, None]:
    from skimage.restoration import inpaint_biharmonic

    return inpaint_biharmonic(problem.degraded, problem.mask, channel_axis=2), None


def _opencv_means(problem: Problem, options: Options, cores: int) -> tuple[Array, None]:
    import cv2

    cv2.setNumThreads(cores)
    strength = options["h"] * problem.sigma
    return cv2.fastNlMeansDenoising(
        _bytes(problem), None, strength, options["patch_size"], options["window"]
    ), None


def _opencv_fsr(problem: Problem, options: Options, cores: int) -> tuple[Array, None]:
    import cv2

    cv2.setNumThreads(cores)
    pixels = _bytes(problem)
    result = np.zeros_like(pixels)
    cv2.xphoto.inpaint(
        pixels, (~np.asarray(problem.mask)).astype(np.uint8), result, cv2.xphoto.INPAINT_FSR_FAST
    )
    return result, None


def _lanczos(problem: Problem, options: Options, cores: int) -> tuple[Array, None]:
    height, width, _ = problem.clean.shape
    planes = resize(problem.degraded.transpose(2, 0, 1), height, width, "lanczos")
    return planes.transpose(1, 2, 0), None


def _blur(problem: Problem, options: Options, cores: int) -> tuple[Array, None]:
    from scipy.ndimage import gaussian_filter

    axes = range(problem.degraded.ndim - 1)
    return gaussian_filter(problem.degraded, options["radius"], axes=axes), None


def _best_blur(problem: Problem, options: Options, cores: int) -> tuple[Array, None]:
    """The truth chooses the width, so no user could do better with a blur."""
    blurs = (_blur(problem, {"radius": width}, cores)[0] for width in _BLUR_WIDTHS)
    return max(blurs, key=lambda each: psnr(each, problem.clean, 255)), None


def _median(problem: Problem, options: Options, cores: int) -> tuple[Array, None]:
    from scipy.ndimage import median_filter

    return median_filter(problem.degraded, (options["size"], options["size"], 1)), None


def _bytes(problem: Problem) -> Array:
    return np.ascontiguousarray(problem.degraded.round().clip(0, 255).squeeze(), np.uint8)


def _coder(module: str, code: Callable[[Floats, Floats, float, int], Any]) -> Peer:
    """Denoise every 8x8 patch in the overcomplete DCT, timing the sparse coding alone."""

    def run(problem: Problem, options: Options, cores: int) -> tuple[Array, float]:
        dictionary, planes, seconds = overcomplete_dct(8, 256), [], 0.0
        for plane in problem.degraded.transpose(2, 0, 1):
            patches = extract_patches(plane, 8)
            means = patches.mean(axis=0)
            signals = np.ascontiguousarray((patches - means).T)
            started = time.perf_counter()
            codes = code(signals, dictionary, 64 * (1.15 * problem.sigma) ** 2, cores)
            seconds += time.perf_counter() - started
            total = add_patches((codes @ dictionary.T).T + means, plane.shape, 8)
            planes.append(total / add_patches(np.ones_like(patches), plane.shape, 8))
        return np.stack(planes, axis=2), seconds

    return Peer(module, DENOISE, run, {"sigma": None})


def _spams_omp(signals: Floats, dictionary: Floats, tolerance: float, cores: int) -> Any:
    import spams

    return spams.omp(
        signals.T, np.asfortranarray(dictionary), L=64, eps=tolerance, numThreads=cores
    ).T


def _sklearn_omp(signals: Floats, dictionary: Floats, tolerance: float, cores: int) -> Any:
    from sklearn.linear_model import orthogonal_mp

    # It always takes a first atom, so signals that need none are kept from it.
    needy = np.square(signals).sum(axis=1) > tolerance
    codes = np.zeros((len(signals), dictionary.shape[1]), np.float32)
    if needy.any():
        codes[needy] = orthogonal_mp(dictionary, signals[needy].T, tol=tolerance, precompute=True).T
    return codes


# The defaults of non-local means are its best on the tuning pictures at sigma 25; h is in sigmas.
PEERS = {
    "bm3d": Peer("bm3d", DENOISE, _bm3d, {"sigma": None}),
    "bm4d": Peer("bm4d", DENOISE, _bm4d, {"sigma": None}, ("stack",)),
    "bm3d-deblurring": Peer("bm3d", DEBLUR, _bm3d_deblurring, {"sigma": None}),
    "richardson-lucy": Peer("skimage", DEBLUR, _richardson_lucy, {"iterations": 30}, _EITHER),
    "skimage-nlm": Peer(
        "skimage",
        DENOISE,
        _skimage_means,
        {"sigma": None, "h": 0.75, "patch_size": 5, "patch_distance": 3},
    ),
    "opencv-nlm": Peer(
        "cv2", DENOISE, _opencv_means, {"sigma": None, "h": 1.15, "patch_size": 5, "window": 7}
    ),
    "skimage-biharmonic": Peer("skimage", INPAINT, _biharmonic),
    "opencv-fsr": Peer("cv2", INPAINT, _opencv_fsr),
    "lanczos": Peer("PIL", SUPERRES, _lanczos),
    "gaussian-blur": Peer("scipy", DENOISE, _blur, {"radius": 1.0}, _EITHER),
    "best-blur": Peer("scipy", DENOISE, _best_blur, takes=_EITHER),
    "median": Peer("scipy", DENOISE, _median, {"size": 3}),
    "spams-omp": _coder("spams", _spams_omp),
    "sklearn-omp": _coder("sklearn", _sklearn_omp),
    "dictrestore-omp": _coder(
        "dictrestore", lambda signals, atoms, tolerance, _: omp(signals, atoms, tolerance=tolerance)
    ),
}
