"""`apply`: recipes, and the replay of reports."""

import base64
import hashlib
import io
import json
import re
from pathlib import Path

import numpy as np
import pytest
import tifffile
import yaml
from PIL import Image

import dictrestore
from dictrestore.core.resources import CONFIGS
from dictrestore.tasks.recipes import open_recipe
from dictrestore.tasks.steps import apply_steps

FIXTURES = Path(__file__).parent / "fixtures"
DCT = "{denoise: {method: dct, sigma: 15}}"
BICUBIC = "{superres: {method: bicubic}}"


def recipe(*steps, name="r.yaml"):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text(f"steps: [{', '.join(steps)}]")


def pixels(name):
    return np.asarray(Image.open(name))


def test_steps_run_in_float_and_are_rounded_once(run, save, noisy):
    save("in/a.png", noisy), recipe(DCT, BICUBIC)
    done = run("apply r.yaml in --report r.json")
    assert "denoise (dct, sigma 15), superres (bicubic" in done.out
    exact = dictrestore.denoise(noisy, 15, "dct", depth="float").clip(0, 255)
    exact = dictrestore.superres(exact, 2, "bicubic", data_range=255).clip(0, 255)
    twice = dictrestore.superres(dictrestore.denoise(noisy, 15, "dct"), 2, "bicubic")
    result = pixels("in/a.restored.png")
    assert result.dtype == np.uint8
    assert np.mean(result != exact.round()) < 0.005 < 0.1 < np.mean(result != twice)
    steps = json.loads(Path("r.json").read_text())["results"][0]["steps"]
    assert ([each["task"] for each in steps], steps[0]["sigma"]) == (["denoise", "superres"], 15)
    assert "restored.restored" not in run("apply r.yaml in --skip-existing").out


@pytest.mark.parametrize(("dtype", "nodata"), [("int16", -5), ("uint16", 0), ("float32", -5)])
def test_the_type_and_missing_data_come_through_every_step(run, rng, dtype, nodata):
    image = rng.normal(nodata, 20, (40, 48)).clip(0 if dtype == "uint16" else None).astype(dtype)
    image[image == nodata] += 1
    image[:6, :9] = nodata
    tifffile.imwrite("a.tif", image), recipe(DCT, DCT)
    assert run(f"apply r.yaml a.tif -o b.tif --nodata {nodata}").status == 0
    result = tifffile.imread("b.tif")
    assert (result.dtype, result.std() < image.std()) == (dtype, True)
    np.testing.assert_array_equal(result == nodata, image == nodata)


def test_a_jpeg_is_cleaned_once_and_filling_does_not_hide_its_blocks(run, save, colour):
    picture = dictrestore.read(save("a.jpg", colour, quality=20))
    mask = np.zeros(colour.shape[:2], bool)
    mask[9, 9] = True
    steps = open_recipe([{"inpaint": {"mask": mask}}, "denoise", "superres"]).steps
    _, cleaned, enlarged = apply_steps(steps, picture).facts
    assert (cleaned["noise"]["kind"], enlarged["noise"]) == ("jpeg", None)
    assert apply_steps(steps[::2], picture).facts[1]["noise"]["kind"] == "jpeg"


@pytest.mark.parametrize("path", sorted((CONFIGS / "recipes").iterdir()), ids=lambda p: p.stem)
def test_shipped_recipes_go_by_name_and_remove_noise(run, save, grey, noisy, path):
    save("a.png", noisy), save("clean.png", grey)
    done = run(f"apply {path.stem} a.png --reference clean.png --report -")
    (result,) = json.loads(done.out)["results"]
    assert result["psnr"] > result["psnr_before"] + 2
    assert path.stem in re.sub(r"\s", "", run("apply --help").out)


def test_python_gives_the_pixels_of_the_command(run, save, noisy):
    mask = np.eye(*noisy.shape, dtype=bool)
    save("a.png", noisy), save("m.png", mask), recipe("{inpaint: {mask: m.png}}", DCT, BICUBIC)
    assert run("apply r.yaml a.png --depth 16 --report r.json").status == 0
    steps = [
        {"inpaint": {"mask": ~mask, "invert_mask": True}},
        *map(yaml.safe_load, (DCT, BICUBIC)),
    ]
    for given in "r.yaml", Path("r.json"), steps:
        result = dictrestore.apply(given, noisy, depth=16)
        np.testing.assert_array_equal(result, pixels("a.restored.png"), strict=True)


def test_the_documented_recipe_is_valid():
    page = (CONFIGS.parent / "docs" / "commands.md").read_text()
    content = yaml.safe_load(re.findall("```yaml\n(.*?)```", page, re.DOTALL)[1])
    assert len(open_recipe(content).steps) == 3


def test_format_1_is_still_read(run, save, colour):
    marked = colour.copy()
    marked[20:22] = 255, 0, 255
    save("a.png", marked)
    assert run("apply", FIXTURES / "recipe-1.yaml", "a.png").status == 0
    result = tifffile.imread("a.restored.tif")
    assert (result.shape, result.dtype) == ((128, 160, 3), np.uint16)
    assert np.abs(result[::2, ::2] / 257 - colour).mean(axis=(1, 2)).max() < 15
    assert run("apply", FIXTURES / "recipe-1.yaml", "a.png", "-o", "b.png").status == 0


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("steps: [denoise, {superres: {scale: 9}}]", "step 2 (superres): scale must be"),
        ("steps: [{denoise: {strenght: 2}}]", "step 1 (denoise): unknown parameter 'strenght'"),
        ("steps: [denoise, sharpen]", "step 2: unknown task 'sharpen'"),
        ("steps: [learn]", "step 1: unknown task 'learn'"),
        ("steps: [{denoise: {scale: 2}}]", "step 1 (denoise): denoise has no use for `scale`"),
        ("steps: [denoise, inpaint]", "step 2 (inpaint): give either `mask: PATH` or `mask_from"),
        ("steps: [{inpaint: {mask: 3}}]", "`mask` must name a file"),
        ("steps: [deblur]", "step 1 (deblur): give `psf`"),
        ("steps: [{denoise: {depth: 16}}, superres]", "only the last step may have `depth`"),
        ("steps: [{denoise: {adapt: no}}]", "`adapt` must be true or false"),
        ("steps:\n- denoise:\n  preset: fast", "step 1: it must be one task"),
        ("steps: []", "`steps`"),
        ("method: orth", "`method`"),
        ("steps: [denoise]\noutput: {quality: 0}", "output.quality"),
        ("steps: [denoise]\noutput: {format: doc}", "output: format"),
        ("format: 2\nsteps: [denoise]", "upgrade dictrestore"),
    ],
)
def test_a_recipe_is_checked_whole_before_any_work(run, save, grey, text, message):
    save("a.png", grey), Path("r.yaml").write_text(text)
    done = run("apply r.yaml a.png")
    assert (done.status, done.err.count("\n"), len(list(Path().iterdir()))) == (2, 1, 2)
    assert done.err.startswith("error: r.yaml: ")
    assert message in done.err


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("a.png r.yaml", 2, "a.png: the recipe comes first"),
        ("r.yaml a.png --mask a.png", 2, "none can take --mask"),
        ("r.yaml a.png --save-mask m.png", 2, "there is no mask"),
        ("lost.yaml a.png", 2, "lost.yaml: cannot read"),
        ("m.yaml a.png", 1, "m.yaml: step 2 (inpaint): m.png: no such mask"),
        ("r.yaml a.png --max-pixels 30000", 1, "43,008 once enlarged"),
    ],
)
def test_a_wrong_call_says_what_is_wrong(run, save, grey, line, status, message):
    save("a.png", grey), recipe(DCT, BICUBIC)
    recipe(DCT, "{inpaint: {mask: m.png}}", name="m.yaml")
    done = run(f"apply {line}")
    assert (done.status, message in done.err, len(list(Path().iterdir()))) == (status, True, 3)


def test_a_saved_mask_is_shown_whole_and_can_be_edited_and_passed_back(run, save, grey):
    image = np.tile(grey.clip(1), (1, 12))
    image[[5, 90], [7, 1340]] = 0
    save("in/a.png", image), recipe("{inpaint: {mask_from: '#000000', grow: 1}}")
    assert run("apply r.yaml in -o one --save-mask masks --report r.html").status == 0
    encoded = re.search('alt="the mask[^>]*base64,(.*?)"', Path("r.html").read_text())[1]
    shown = pixels(io.BytesIO(base64.b64decode(encoded)))
    assert shown.shape == (48, 672, 3)
    assert shown[[2, 45], [3, 670]].tolist() == [[255, 0, 255]] * 2
    mask = pixels("masks/a.png").copy()
    mask[:, 100:] = 0
    save("masks/a.png", mask)
    assert run("apply r.yaml in -o two --mask masks").status == 0
    np.testing.assert_array_equal(pixels("two/a.png"), np.where(mask, pixels("one/a.png"), image))


@pytest.mark.parametrize(
    "line",
    [
        "denoise a.png --method orth --strength 1.3 --seed 5 --set train_patches=500 --depth 16",
        "denoise a.png --model work/m.npz --sigma 4% --format jpg --quality 60",
        "inpaint a.png --mask work/mask.png --invert-mask --grow 1 --preset fast",
        "superres a.png --width 100 --method bicubic",
        "deblur a.png --psf work/psf.npy --gamma 2.2 --preset fast",
        "apply work/r.yaml a.png",
    ],
)
def test_a_report_repeats_its_run_from_any_folder(run, save, noisy, monkeypatch, line):
    save("a.png", noisy[:40, :48]), save("work/mask.png", ~np.eye(40, 48, dtype=bool))
    np.save("work/psf.npy", np.ones((3, 3))), dictrestore.learn(noisy).save("work/m.npz")
    recipe("{inpaint: {mask: mask.png, invert_mask: true}}", DCT, name="work/r.yaml")
    first = run(f"{line} -o one --report r.json")
    monkeypatch.chdir("work")
    again = run("apply ../r.json ../a.png -o two")
    assert (first.status, again.status, again.err.count("\n")) == (0, 0, first.err.count("\n"))
    (one,), (two,) = Path("../one").iterdir(), Path("two").iterdir()
    assert (one.name, one.read_bytes()) == (two.name, two.read_bytes())


def test_a_report_records_what_was_used_and_a_replay_warns_of_changes(run, save, grey, noisy):
    def digest(name):
        return hashlib.sha256(Path(name).read_bytes()).hexdigest()

    save("a.png", noisy), dictrestore.learn(grey).save("m.npz")
    before = digest("a.png")
    run("denoise a.png -o a.png --overwrite --model m.npz --report r.json --report r.md")
    report = json.loads(Path("r.json").read_text())
    (result,) = report["results"]
    hashes = [result["sha256"][key] for key in ("input", "output", str(Path("m.npz").absolute()))]
    assert hashes == [before, digest("a.png"), digest("m.npz")]
    assert all(each in Path("r.md").read_text() for each in [*hashes, np.__version__])
    assert result["recipe"]["steps"][0]["denoise"].items() >= {"seed": 0, "strength": 1}.items()
    assert result["versions"] == {"dictrestore": dictrestore.__version__, "numpy": np.__version__}

    result["versions"]["numpy"], result["sha256"]["shipped models"] = "1.0", "other"
    Path("r.json").write_text(json.dumps(report)), dictrestore.learn(noisy).save("m.npz")
    done = run("apply r.json a.png")
    assert (done.status, done.err.count("pixels may differ")) == (0, 3)
    assert all(each in done.err for each in ("numpy 1.0", "m.npz", "shipped models"))


def test_a_report_of_an_earlier_release_is_repeated_as_far_as_it_can_be(run, save, noisy):
    save("a.png", noisy)
    done = run("apply", FIXTURES / "report-0.3.0.json", "a.png")
    assert "before 0.4.0" in done.err
    expected = dictrestore.denoise(noisy, 12, "dct", params={"patch_size": 6})
    np.testing.assert_array_equal(pixels("a.restored.png"), expected)


def test_each_psf_of_a_list_is_named_from_the_recipe_and_recorded(run, save, colour):
    save("a.png", colour[:32, :32]), save("work/k.png", np.full((3, 3), 9, np.uint8))
    step = "{deblur: {psf: [k.png, 'disc:1', k.png], sigma: 2, gamma: srgb, preset: fast}}"
    recipe(step, name="work/r.yaml")
    done = run("apply work/r.yaml a.png --report -")
    (result,), path = json.loads(done.out)["results"], str(Path("work/k.png").absolute())
    assert result["recipe"]["steps"][0]["deblur"]["psf"] == [path, "disc:1", path]
    assert (path in result["sha256"], result["gamma"], "gamma srgb" in done.err) == (
        True,
        "srgb",
        True,
    )
