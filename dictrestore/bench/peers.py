"""Methods that are not ours, run on the same problems: other libraries', and a user's plugins.

A library is imported only when it runs. A peer's function takes the problem, the number of cores,
and its parameters as keywords. Only `--plugin` can name a user's code; no suite file can.
"""

import inspect
import sys
import time
import traceback
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, redirect_stdout
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import product
from pathlib import Path
from types import ModuleType
from typing import Annotated, Any

import msgspec
import numpy as np
from scipy import ndimage

from dictrestore.bench.degradations import Amount, Problem
from dictrestore.core.arrays import Array, Floats
from dictrestore.core.errors import InputError, UsageError, blaming, option, unknown_name
from dictrestore.imaging.blurring import ToneCurve
from dictrestore.imaging.patches import add_patches, extract_patches
from dictrestore.imaging.resample import resize
from dictrestore.imaging.transforms import overcomplete_dct
from dictrestore.pipeline.task import Task
from dictrestore.sparse import learn_ksvd, omp
from dictrestore.tasks import DEBLUR, DENOISE, INPAINT, SUPERRES

_BLUR_WIDTHS = [0.5, 0.7, 1, 1.4, 2, 2.8, 4]
_EITHER = "picture", "stack"
_SIGMA = {"sigma": None}  # among a peer's defaults, if it needs the noise level
_Whole = Annotated[int, msgspec.Meta(ge=1, le=1000)]


@dataclass(frozen=True)
class Peer:
    """Another library's method, with the module that it needs."""

    module: str
    task: Task
    # Returns the restored picture, or that and its seconds if only a part of the call is timed.
    run: Callable[..., Array | tuple[Array, float]]
    defaults: Mapping[str, Any] = field(default_factory=dict)
    takes: tuple[str, ...] = ("picture",)

    def checked(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """Return the default parameters updated with `given`. Raises UsageError for a bad one.

        Each is a number, whole if its default is, or a list of such numbers to try in turn.
        """
        values = dict(self.defaults)
        for key, value in given.items():
            if key not in self.defaults:
                raise unknown_name("parameter", key, self.defaults)
            if value is None:
                continue
            is_whole = isinstance(self.defaults[key], int)
            kind: Any = _Whole if is_whole else Amount
            if isinstance(value, list) and value and key != "sigma":
                kind = list[kind]
            try:
                values[key] = msgspec.convert(value, kind, strict=False)
            except msgspec.ValidationError as error:
                wanted = "a whole number of 1 or more" if is_whole else "a number of 0 or more"
                raise UsageError(f"{key} must be {wanted}, not {value!r}") from error
        return values

    def whole(self, problem: Problem, cores: int, **params: Any) -> tuple[Floats, float]:
        """Run the method once on `cores` threads, and return the restored picture and its seconds.

        The picture has the shape of `problem.clean`. `params` are the method's parameters.
        """
        started = time.perf_counter()
        is_noiseless = params.get("sigma") == 0  # some divide by it
        done = problem.degraded if is_noiseless else self.run(problem, cores, **params)
        image, seconds = done if isinstance(done, tuple) else (done, time.perf_counter() - started)
        return image.reshape(problem.clean.shape).astype(np.float32), seconds

    def by_page(self, problem: Problem, cores: int, **params: Any) -> tuple[Floats, float]:
        """Restore each page of a stack alone, and return the stack and the total seconds."""
        pairs = zip(problem.clean, problem.degraded, strict=True)
        pages = (replace(problem, clean=clean, degraded=degraded) for clean, degraded in pairs)
        done = [self.whole(page, cores, **params) for page in pages]
        return np.stack([image for image, _ in done]), sum(seconds for _, seconds in done)


def each_setting(params: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Return every combination of the parameters, of which any may be a list of values."""
    choices = (value if isinstance(value, list) else [value] for value in params.values())
    return [dict(zip(params, values, strict=True)) for values in product(*choices)]


def _by_channel(restore: Callable[[Floats], Array], image: Floats) -> Array:
    return np.stack([restore(each) for each in np.moveaxis(image, -1, 0)], -1)


def _on_cores(profile: Any, cores: int) -> Any:
    profile.num_threads = cores
    return profile


def _bytes(problem: Problem) -> Array:
    return np.ascontiguousarray(problem.degraded.round().clip(0, 255).squeeze(), np.uint8)


def _bm3d(problem: Problem, cores: int, sigma: float) -> Array:
    import bm3d

    denoise = bm3d.bm3d_rgb if problem.degraded.shape[2] == 3 else bm3d.bm3d
    profile = _on_cores(bm3d.BM3DProfile(), cores)
    return 255 * denoise(problem.degraded.squeeze() / 255, sigma / 255, profile)


def _bm4d(problem: Problem, cores: int, sigma: float) -> Array:
    import bm4d

    profile = _on_cores(bm4d.BM4DProfile(), cores)
    return _by_channel(lambda each: bm4d.bm4d(each, sigma, profile), problem.degraded)


def _bm3d_deblurring(problem: Problem, cores: int, sigma: float) -> Array:
    """Deblur with bm3d, which takes the borders to wrap around."""
    import bm3d

    vars(np).setdefault("trapz", np.trapezoid)  # bm3d 4.0.3 calls it, and numpy 2.4 dropped it
    known = sigma / 255, problem.psf, _on_cores(bm3d.BM3DProfile(), cores)
    planes = np.dsplit(problem.degraded / 255, problem.degraded.shape[2])
    return 255 * np.dstack([bm3d.bm3d_deblurring(each, *known) for each in planes])


def _deconvolved(problem: Problem, run: Callable[[Floats, Floats], Array]) -> Array:
    """Call `run(channel, psf)` on each channel, in linear light if the tone curve is known.

    scikit-image takes the outside to be dark, or to wrap around. Unless it is dark, the borders are
    first mirrored by two sides of the PSF, within which most of the ringing from that dies away.
    """
    assert problem.psf is not None
    shape, gamma = problem.degraded.shape[:-1], problem.degradation.gamma
    psf, curve = problem.psf[(None,) * (len(shape) - problem.psf.ndim)], ToneCurve.named(gamma or 1)
    edges = np.minimum(2 * np.array(psf.shape), shape) * (problem.degradation.outside != "dark")
    inner = tuple(map(slice, edges, edges + shape))
    padded = np.pad(curve.decode(problem.degraded), [(e, e) for e in (*edges, 0)], "symmetric")
    light = _by_channel(lambda each: run(each, psf), padded)[inner]
    return curve.encode(light.clip(0, 1) if gamma else light)


def _richardson_lucy(problem: Problem, cores: int, iterations: int) -> Array:
    from skimage.restoration import richardson_lucy

    return _deconvolved(problem, lambda x, k: richardson_lucy(x.clip(0), k, iterations, False))


def _wiener(problem: Problem, cores: int, balance: float) -> Array:
    from skimage.restoration import wiener

    return _deconvolved(problem, lambda x, k: wiener(x, k, balance, clip=False))


def _skimage_means(problem: Problem, cores: int, sigma: float, h: float, **sizes: int) -> Array:
    from skimage.restoration import denoise_nl_means

    pixels = problem.degraded.squeeze()
    axis = 2 if pixels.ndim == 3 else None
    return denoise_nl_means(pixels, h=h * sigma, sigma=sigma, channel_axis=axis, **sizes)


def _biharmonic(problem: Problem, cores: int) -> Array:
    from skimage.restoration import inpaint_biharmonic

    return inpaint_biharmonic(problem.degraded, problem.mask, channel_axis=2)


def _opencv_means(problem: Problem, cores: int, sigma: float, h: float, **sizes: int) -> Array:
    import cv2

    cv2.setNumThreads(cores)
    windows = sizes["patch_size"], sizes["window"]
    return cv2.fastNlMeansDenoising(_bytes(problem), None, h * sigma, *windows)


def _opencv_fsr(problem: Problem, cores: int) -> Array:
    import cv2

    cv2.setNumThreads(cores)
    pixels, known = _bytes(problem), (~np.asarray(problem.mask)).astype(np.uint8)
    result = np.zeros_like(pixels)
    cv2.xphoto.inpaint(pixels, known, result, cv2.xphoto.INPAINT_FSR_FAST)
    return result


def _lanczos(problem: Problem, cores: int) -> Array:
    height, width, _ = problem.clean.shape
    return resize(problem.degraded.transpose(2, 0, 1), height, width, "lanczos").transpose(1, 2, 0)


def _blur(problem: Problem, cores: int, radius: float) -> Array:
    return ndimage.gaussian_filter(problem.degraded, radius, axes=range(problem.degraded.ndim - 1))


def _median(problem: Problem, cores: int, size: int) -> Array:
    return ndimage.median_filter(problem.degraded, (size, size, 1))


def _patches(plane: Floats, stride: int) -> tuple[Floats, Floats]:
    """Return a plane's 8x8 patches as rows without their means, and the means."""
    patches = extract_patches(plane, 8, stride)
    means = patches.mean(axis=0)
    return np.ascontiguousarray((patches - means).T), means


def _coder(module: str, code: Callable[[Floats, Floats, float, int], Any]) -> Peer:
    """Return a peer that codes every patch in the overcomplete DCT, and times that alone."""

    def run(problem: Problem, cores: int, sigma: float) -> tuple[Array, float]:
        dictionary, planes, seconds = overcomplete_dct(8, 256), [], 0.0
        for plane in problem.degraded.transpose(2, 0, 1):
            (signals, means), started = _patches(plane, 1), time.perf_counter()
            codes = code(signals, dictionary, 64 * (1.15 * sigma) ** 2, cores)
            seconds += time.perf_counter() - started
            total = add_patches((codes @ dictionary.T).T + means, plane.shape, 8)
            planes.append(total / add_patches(np.ones_like(signals.T), plane.shape, 8))
        return np.stack(planes, axis=2), seconds

    return Peer(module, DENOISE, run, _SIGMA)


def _learner(module: str, learn: Callable[[Floats, int], Floats]) -> Peer:
    """Return a peer that learns 256 atoms from patches at a stride of 3, and times that alone.

    The picture is rebuilt from tiles of 5 atoms each, so its error is the dictionary's.
    """

    def run(problem: Problem, cores: int) -> tuple[Array, float]:
        plane, *others = problem.degraded.transpose(2, 0, 1)
        if others or any(side % 8 for side in plane.shape):
            raise InputError("it takes only a grey picture whose sides are multiples of 8")
        signals, started = _patches(plane, 3)[0], time.perf_counter()
        atoms, seconds = learn(signals, cores), time.perf_counter() - started
        tiles, means = _patches(plane, 8)
        rebuilt = atoms @ omp(tiles, atoms, sparsity=5).T + means
        return add_patches(rebuilt, plane.shape, 8, 8), seconds

    return Peer(module, DENOISE, run)


def _our_ksvd(signals: Floats, cores: int) -> Floats:
    return learn_ksvd(signals, 256, sparsity=5, jobs=cores).dictionary


def _spams_dictionary(signals: Floats, cores: int) -> Floats:
    from spams import trainDL

    running = {"batchsize": 512, "numThreads": cores, "verbose": False}
    return trainDL(signals.T, K=256, mode=3, lambda1=5, iter=100, **running)


def _sklearn_dictionary(signals: Floats, cores: int) -> Floats:
    from sklearn.decomposition import MiniBatchDictionaryLearning

    # Its default penalty of 1 is far too weak for the 0-255 scale: 20 times slower, and worse.
    learner = MiniBatchDictionaryLearning(256, alpha=50, max_iter=1, random_state=0)
    return learner.fit(signals).components_.T


def _our_omp(signals: Floats, dictionary: Floats, tolerance: float, cores: int) -> Any:
    return omp(signals, dictionary, tolerance=tolerance, jobs=cores)


def _spams_omp(signals: Floats, dictionary: Floats, tolerance: float, cores: int) -> Any:
    import spams

    atoms = np.asfortranarray(dictionary)
    return spams.omp(signals.T, atoms, L=64, eps=tolerance, numThreads=cores).T


def _sklearn_omp(signals: Floats, dictionary: Floats, tolerance: float, cores: int) -> Any:
    from sklearn.linear_model import orthogonal_mp

    # It always takes a first atom, so signals that need none are kept from it.
    needy = np.square(signals).sum(axis=1) > tolerance
    codes = np.zeros((len(signals), dictionary.shape[1]), np.float32)
    if needy.any():
        codes[needy] = orthogonal_mp(dictionary, signals[needy].T, tol=tolerance, precompute=True).T
    return codes


# Non-local means does best with these on the tuning pictures at sigma 25. h is in sigmas.
_SKIMAGE_MEANS = _SIGMA | {"h": 0.75, "patch_size": 5, "patch_distance": 3}
_OPENCV_MEANS = _SIGMA | {"h": 1.15, "patch_size": 5, "window": 7}
PEERS = {
    "bm3d": Peer("bm3d", DENOISE, _bm3d, _SIGMA),
    "bm4d": Peer("bm4d", DENOISE, _bm4d, _SIGMA, ("stack",)),
    "bm3d-deblurring": Peer("bm3d", DEBLUR, _bm3d_deblurring, _SIGMA),
    "richardson-lucy": Peer("skimage", DEBLUR, _richardson_lucy, {"iterations": 30}, _EITHER),
    "wiener": Peer("skimage", DEBLUR, _wiener, {"balance": 0.01}, _EITHER),
    "skimage-nlm": Peer("skimage", DENOISE, _skimage_means, _SKIMAGE_MEANS),
    "opencv-nlm": Peer("cv2", DENOISE, _opencv_means, _OPENCV_MEANS),
    "skimage-biharmonic": Peer("skimage", INPAINT, _biharmonic),
    "opencv-fsr": Peer("cv2", INPAINT, _opencv_fsr),
    "lanczos": Peer("PIL", SUPERRES, _lanczos),
    "gaussian-blur": Peer("scipy", DENOISE, _blur, {"radius": 1.0}, _EITHER),
    "best-blur": Peer("scipy", DENOISE, _blur, {"radius": _BLUR_WIDTHS}, _EITHER),
    "median": Peer("scipy", DENOISE, _median, {"size": 3}),
    "spams-omp": _coder("spams", _spams_omp),
    "sklearn-omp": _coder("sklearn", _sklearn_omp),
    "dictrestore-omp": _coder("dictrestore", _our_omp),
    "spams-traindl": _learner("spams", _spams_dictionary),
    "sklearn-dictionary": _learner("sklearn", _sklearn_dictionary),
    "dictrestore-ksvd": _learner("dictrestore", _our_ksvd),
}


@dataclass(frozen=True)
class Plugin:
    """A user's restoration function, held as a file and a name so that it can be pickled."""

    path: Path
    function: str

    @property
    def label(self) -> str:
        """Its name in reports: FILE.py:FUNCTION, without the folder."""
        return f"{self.path.name}:{self.function}"

    def solve(self, problem: Problem, **known: Any) -> tuple[Floats, float]:
        """Call the function on a copy of the degraded picture; return its result and seconds.

        It is also passed each of `known` (such as sigma) and of scale, mask, psf and gamma that is
        not None and that it has a keyword for. Any fault in it is raised as an InputError.
        """
        function = getattr(_module(self.path), self.function)
        scale = problem.degradation.reduce
        known["scale"] = int(scale) if scale and scale.is_integer() else scale
        known |= {"mask": problem.mask, "psf": problem.psf, "gamma": problem.degradation.gamma}
        channels: Any = 0 if problem.clean.shape[-1] == 1 else slice(None)  # grey has no such axis
        image, shape = problem.degraded[..., channels], problem.clean[..., channels].shape
        with _running(self.path, InputError):
            takes = inspect.signature(function).parameters
            takes_all = any(each.kind is each.VAR_KEYWORD for each in takes.values())
            told = {k: v for k, v in known.items() if v is not None and (takes_all or k in takes)}
            image, told = deepcopy((image, told))
            started = time.perf_counter()
            returned = function(image, **told)
            seconds, result = time.perf_counter() - started, np.asarray(returned)
        if result.dtype.kind not in "uif":
            kind = getattr(returned, "dtype", type(returned).__name__)
            raise InputError(f"it returned {kind}, not an array of real numbers")
        if result.shape not in (shape, problem.clean.shape):
            raise InputError(f"it returned the shape {result.shape}, not {shape}")
        return result.reshape(problem.clean.shape).astype(np.float32), seconds


def load_plugins(given: Iterable[str]) -> list[Plugin]:
    """Import each FILE.py:FUNCTION once. Raises UsageError if two would have the same label."""
    plugins = list(dict.fromkeys(map(_load, given)))
    if len({each.label for each in plugins}) < len(plugins):
        raise UsageError("two plugins have the same file name and function; rename one")
    return plugins


def _load(given: str) -> Plugin:
    """Import FILE.py:FUNCTION. Raises UsageError if it cannot be, or if it is no function."""
    file, _, function = given.rpartition(":")
    if not (file and function.isidentifier()):
        raise UsageError(f"{option('plugin')} takes FILE.py:FUNCTION, not {given!r}")
    with blaming(file):
        if not (path := Path(file).expanduser().absolute()).is_file():
            raise UsageError(f"no such file, for {option('plugin')}")
        names = [name for name, value in vars(_module(path)).items() if callable(value)]
        if function not in names:
            raise unknown_name("function", function, names)
    return Plugin(path, function)


@cache
def _module(path: Path) -> ModuleType:
    """Import a file once, under a name of its own. Like a script, it may import its neighbours."""
    name = f"_dictrestore_plugin_{len(sys.modules)}"
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(path)
    sys.path.append(str(path.parent))
    with _running(path, UsageError):
        exec(compile(path.read_bytes(), path, "exec"), vars(module))
    return module


@contextmanager
def _running(path: Path, kind: Callable[[str], Exception]) -> Iterator[None]:
    """Run a plugin's code. It prints to stderr, and its errors become `kind`, with their line."""
    try:
        with redirect_stdout(sys.stderr):  # stdout may be taking the report
            yield
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [f" (line {frame.lineno})" for frame in frames if frame.filename == str(path)]
        raise kind(f"{type(error).__name__}: {error}{''.join(lines[-1:])}") from error
