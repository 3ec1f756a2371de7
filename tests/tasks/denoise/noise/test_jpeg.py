import numpy as np
import pytest
from PIL import Image

from dictrestore.imaging.metrics import psnr
from dictrestore.pipeline import tiles
from dictrestore.tasks.denoise.noise.compression import from_pixels, stored_chroma
from dictrestore.tasks.denoise.noise.samples import SampleStatistics


@pytest.fixture
def saved(tmp_path):
    def save(pixels, quality, **options):
        path = tmp_path / "in.jpg"
        Image.fromarray(pixels).save(path, quality=quality, **options)
        return path, np.asarray(Image.open(path))

    return save


def gain(after, before, clean):
    return psnr(after, clean, 255) - psnr(before, clean, 255)


@pytest.mark.parametrize("subsampling", [0, 1, 2])
@pytest.mark.parametrize(("quality", "least"), [(10, 0.7), (75, 0.4), (95, 0)])
def test_it_is_never_a_loss(denoised, saved, photo, quality, least, subsampling):
    path, decoded = saved(photo, quality, subsampling=subsampling)
    result = denoised(path)
    assert (result.noise["kind"], result.noise["quality"]) == ("jpeg", quality)
    assert gain(result.image, decoded, photo) > least


def test_a_papers_method_does_it_when_asked(denoised, saved, scene):
    path, decoded = saved(scene, 20)
    assert gain(denoised(path, "dct", noise="jpeg").image, decoded, scene) > 0.4


def test_tiles_keep_to_the_grid(denoised, saved, photo, monkeypatch):
    path, _ = saved(photo, 20)
    whole = denoised(path, noise="jpeg").image
    monkeypatch.setattr(tiles, "TILE_SIDE", 91)
    assert psnr(denoised(path, noise="jpeg").image, whole, 255) > 50


@pytest.mark.parametrize(("quality", "top", "left"), [(15, 0, 0), (50, 3, 13), (85, 0, 0)])
def test_the_tables_and_the_grid_are_found_in_bare_pixels(saved, photo, quality, top, left):
    _, decoded = saved(photo, quality)
    found = from_pixels(
        SampleStatistics([np.moveaxis(decoded[top:, left:], 2, 0).astype(np.float32)])
    )
    assert found.quality == pytest.approx(quality, abs=1)
    assert (found.subsampling, found.offset) == ((2, 2), (-top % 16, -left % 16))


def test_what_was_never_compressed_is_left_alone(denoised, photo, page):
    for clean in photo, page:
        result = denoised(clean, noise="jpeg")
        np.testing.assert_array_equal(result.image, clean)
        assert "not a JPEG" in result.advice[0]


def test_chroma_is_recovered_from_its_interpolation(rng):
    samples = rng.uniform(-50, 50, (16, 24)).astype(np.float32)
    full = np.asarray(Image.fromarray(samples).resize((48, 32), Image.Resampling.BILINEAR))
    np.testing.assert_allclose(stored_chroma(full, (2, 2)), samples, atol=1.5)


def test_noise_from_before_the_compression_goes_too(denoised, saved, scene, rng):
    path, decoded = saved(rng.normal(scene, 12).round().clip(0, 255).astype(np.uint8), 60)
    result = denoised(path)
    assert "in a JPEG of quality about 60" in result.noise["summary"]
    assert gain(result.image, decoded, scene) > 2


def test_a_jpeg_is_cleaned_before_it_is_enlarged(run, saved, photo):
    small = Image.fromarray(photo).resize((120, 100), Image.Resampling.BICUBIC)
    path, decoded = saved(np.asarray(small), 60)
    assert "noise: jpeg" in run("superres --scale 2 -o large.png", path).out
    lanczos = Image.fromarray(decoded).resize((240, 200), Image.Resampling.LANCZOS)
    assert gain(np.asarray(Image.open("large.png")), np.asarray(lanczos), photo) > 0.4


def test_dense_print_loses_its_ringing_and_keeps_its_letters(denoised, saved, page):
    for quality, least in (60, 1), (95, -0.01):
        path, decoded = saved(page, quality)
        assert gain(denoised(path).image, decoded, page) > least


@pytest.mark.parametrize(("sigma", "kind"), [(9, "jpeg"), (20, "camera")])
def test_grain_counts_as_noise_only_above_the_compressions_level(denoised, saved, sigma, kind):
    grain = np.random.default_rng(0).normal(128, sigma, (512, 512))
    path, _ = saved(grain.round().clip(0, 255).astype(np.uint8), 20)
    assert denoised(path, "cascade").noise["kind"] == kind


@pytest.mark.parametrize("options", ["--sigma 0.5", "--sigma 0"])
def test_a_sigma_does_not_skip_that_cleaning(run, saved, photo, options):
    path, _ = saved(photo[:64, :64], 30)
    run("superres -o plain.png", path)
    assert "noise: jpeg" in run(f"superres {options} -o told.png", path).out
    plain, told = (np.asarray(Image.open(name)) for name in ("plain.png", "told.png"))
    assert psnr(told, plain, 255) > 45


def test_blocks_in_a_png_are_cleaned_before_it_is_enlarged(run, save, saved, photo):
    save("a.png", saved(photo, 40)[1][3:, 5:])
    assert "noise: jpeg, quality about 40" in run("superres a.png").out
