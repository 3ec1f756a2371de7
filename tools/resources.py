"""Measure what the bench suites cannot: whole commands, cores, memory and growth with size.

    python tools/resources.py [kernels] [cores] [commands] [size] [photos] [--data DIR]

It prints Markdown tables, and exits 1 if a limit on memory or growth is passed. Linux only.
"""

import argparse
import compileall
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import chdir
from functools import cache, partial
from itertools import product
from pathlib import Path

import numpy as np
import tifffile
from PIL import Image

import dictrestore
from dictrestore.bench.degradations import degrade
from dictrestore.core.arrays import Array, Mask
from dictrestore.core.resources import SAMPLES
from dictrestore.core.threads import allowed_cores, map_blocks, using_cores
from dictrestore.imaging.operators import Degradation

MAX_PEAK_BYTES = 1.5e9
MAX_GROWTH = 11
CAMERA = np.array(Image.open(SAMPLES / "camera.png"), np.float32)[..., None]
NOISY = degrade(CAMERA, CAMERA, Degradation(noise=25), 0).degraded


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def header(*names: str) -> None:
    print()
    row(*names)
    row("---", *["--:"] * (len(names) - 1))


def seconds(work: Callable[[], object], budget: float = 4, runs: int = 5) -> float:
    """The best of as many of `runs` as fit the budget."""
    times: list[float] = []
    while len(times) < runs and sum(times) < budget:
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return min(times)


def command(line: str) -> tuple[float, int]:
    """The seconds and the peak bytes of one whole command."""
    # Linux hands a child its parent's peak, so a small go-between does the measuring.
    go_between = (
        "import resource, subprocess, sys, time; started = time.perf_counter();"
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
        "print(time.perf_counter() - started, resource.getrusage(-1).ru_maxrss)"
    )
    words = [sys.executable, "-c", go_between, sys.executable, "-m", "dictrestore", *line.split()]
    elapsed, kilobytes = subprocess.check_output(words).split()
    return float(elapsed), int(kilobytes) * 1024


def speed_up(name: str, work: Callable[..., object], budget: float = 10) -> None:
    """Print the medians of runs on one core and on all, taken in turn so that drift cancels."""
    pairs: list[list[float]] = []
    while len(pairs) < 9 and np.sum(pairs) < budget:
        pairs.append([seconds(partial(work, jobs=jobs), runs=1) for jobs in (1, allowed_cores())])
    one, every = np.transpose(pairs)
    row(name, f"{np.median(one):.2f}", f"{np.median(every):.2f}", f"{np.median(one / every):.2f}")


def cases() -> Iterator[tuple[str, Callable[..., object]]]:
    holed = degrade(CAMERA, CAMERA, Degradation(missing=0.5), 0)
    for preset in ("fast", "default", "best"):
        yield f"denoise nonlocal {preset}", partial(dictrestore.denoise, NOISY, 25, preset=preset)
    for method in (
        "dct",
        "orth",
        "ksvd-approx",
        "ksvd",
        "ksvd-pdas",
        "ksvd-bpdn",
        "ksvd-multiscale",
        "goal",
    ):
        yield f"denoise {method}", partial(dictrestore.denoise, NOISY, 25, method)
    for method in ("nonlocal", "orth", "goal"):
        yield f"inpaint {method}", partial(dictrestore.inpaint, holed.degraded, holed.mask, method)
    enlarge = partial(dictrestore.superres, CAMERA[::2, ::2], 2)
    for method in ("cascade", "anchored", "goal"):
        yield f"superres {method}", partial(enlarge, method)


def kernels() -> bool:
    """Each method on one core and on all, beside what the machine gives plain matrix products."""
    square = np.ones((512, 512), np.float32)

    def multiply(jobs: int | None) -> None:
        with using_cores(jobs):
            list(map_blocks(lambda _: (square @ square).shape, range(100)))

    header("512x512", "1 core (s)", f"{allowed_cores()} cores (s)", "Speed-up")
    for name, work in [(f"{200 * 512**3 / 1e9:.1f} GFLOP of float32 products", multiply), *cases()]:
        speed_up(name, work)
    return True


def cores() -> bool:
    """Whole commands on one core and on all: a photograph, a folder and a stack."""
    noisy, scratches = photograph()
    Image.fromarray(np.tile(noisy, (2, 2, 1))).save("photo.jpg", quality=95)
    Image.fromarray(np.tile(scratches, (2, 2))).save("mask.png")
    crops = [noisy[offset : offset + 160, offset : offset + 160, 1] for offset in range(60)]
    tifffile.imwrite("stack.tif", np.stack(crops).astype(np.uint16) * 16)
    Path("folder").mkdir()
    for index, crop in enumerate(crops):
        Image.fromarray(crop).save(f"folder/{index}.png")

    def run(line: str, jobs: int) -> None:
        command(f"{line} --overwrite --jobs {jobs}")

    header("Command", "1 core (s)", f"{allowed_cores()} cores (s)", "Speed-up")
    for line in (
        "denoise photo.jpg",
        "inpaint photo.jpg --mask mask.png",
        "superres photo.jpg",
        "denoise folder",
        "denoise stack.tif",
    ):
        speed_up(f"`{line}`", partial(run, line), budget=40)
    return True


@cache
def bm3d_seconds() -> float:
    """B: the time of one bm3d call on 512x512 grey."""
    import bm3d

    return seconds(lambda: bm3d.bm3d(NOISY[..., 0] / 255, 25 / 255), budget=10)


def commands() -> bool:
    """Whole commands on a 512x512 grey PNG, as shares of one bm3d call."""
    Image.fromarray(NOISY[..., 0].round().clip(0, 255).astype(np.uint8)).save("a.png")
    Image.open(SAMPLES / "camera.png").reduce(2).save("half.png")
    unit = bm3d_seconds()
    compileall.compile_dir(Path(dictrestore.__file__).parent, quiet=1)  # as installing does
    header("Command", "Seconds", f"B ({unit:.1f} s) over that")
    for line in (
        "--help",
        "denoise a.png --sigma 25 --method orth",
        "denoise a.png --sigma 25 --preset fast",
        "denoise a.png --sigma 25",
        "denoise a.png",
        "superres half.png",
    ):
        elapsed = min(command(f"{line} --overwrite" if " " in line else line)[0] for _ in range(5))
        row(f"`{line}`", f"{elapsed:.2f}", f"{unit / elapsed:.1f}")
    pixels = np.asarray(Image.open("a.png"))
    tifffile.imwrite("a.tif", pixels)
    call = seconds(partial(dictrestore.denoise, pixels, preset="fast"))
    extra = min(command("denoise a.tif --preset fast --overwrite")[0] for _ in range(5)) - call
    row("`denoise a.tif --preset fast`, less the Python call", f"{extra:.2f}", "")
    return True


def photograph() -> tuple[Array, Mask]:
    """A noisy 600x400 RGB photograph, and scratches over a quarter of it."""
    coffee = np.array(Image.open(SAMPLES / "coffee.png"), np.float32)
    tile = degrade(coffee, coffee, Degradation(noise=10), 0).degraded.clip(0, 255).astype(np.uint8)
    scratches = degrade(coffee, coffee, Degradation(mask="scratches"), 0).mask
    assert scratches is not None
    scratches[:, 150:] = False
    return tile, scratches


def size() -> bool:
    """The default methods on RGB photographs of 2.4 and 24 megapixels."""
    tile, scratches = photograph()
    for name, repeats in ("small", (5, 2)), ("large", (10, 10)):
        Image.fromarray(np.tile(tile, (*repeats, 1))).save(f"{name}.jpg", quality=95)
        Image.fromarray(np.tile(scratches, repeats)).save(f"{name}-mask.png")
    unit = bm3d_seconds()
    header("Command", "2.4 MP (s)", "24 MP (s)", f"In B ({unit:.1f} s)", "Growth", "Peak (GB)")
    within = True
    for line in (
        "denoise {}.jpg",
        "denoise {}.jpg --preset fast",
        "inpaint {0}.jpg --mask {0}-mask.png",
        "superres {}.jpg",
    ):
        (small, _), (large, peak) = (
            command(f"{line.format(name)} --overwrite") for name in ("small", "large")
        )
        row(
            line.format("photo"),
            f"{small:.1f}",
            f"{large:.1f}",
            f"{large / unit:.1f}",
            f"{large / small:.1f}",
            f"{peak / 1e9:.2f}",
        )
        within &= peak < MAX_PEAK_BYTES and large <= MAX_GROWTH * small
    return within


def photos(folder: Path) -> bool:
    """Whole commands on real camera files. Mirroring the larger one's edges makes 12 megapixels."""
    if not folder.is_dir():
        print(f"No {folder}: real photographs are not timed")
        return True
    with Image.open(folder / "Nikon800_flowe_real.JPG") as nine:
        padding = (0, 3000 - nine.height), (0, 4000 - nine.width), (0, 0)
        twelve = Image.fromarray(np.pad(np.asarray(nine), padding, "symmetric"))
        twelve.save("12.jpg", qtables=nine.quantization, subsampling=1, exif=nine.getexif())
    shutil.copyfile(folder / "Canon80D_print_real.JPG", "5.jpg")
    unit = bm3d_seconds()
    header("Camera JPEG", "Preset", "Seconds", f"In B ({unit:.1f} s)", "Peak (GB)")
    for megapixels, preset in product((5, 12), ("fast", "default")):
        elapsed, peak = command(f"denoise {megapixels}.jpg --preset {preset} --overwrite")
        cells = f"{elapsed:.1f}", f"{elapsed / unit:.2f}", f"{peak / 1e9:.2f}"
        row(f"{megapixels} MP", preset, *cells)
    return True


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    given = parser.parse_args()
    parts = {"kernels": kernels, "cores": cores, "commands": commands, "size": size}
    parts["photos"] = partial(photos, given.data.resolve() / "real" / "photos")
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        results = [parts[name]() for name in given.parts or parts]
    sys.exit(not all(results))
