"""The examples in the README and docs/ run as written."""

import importlib.util
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
import tifffile

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def commands(page):
    lines = [line for block in blocks(page, "sh") for line in block.splitlines()]
    found = [
        shlex.split(line, comments=True)[1:] for line in lines if line.startswith("dictrestore ")
    ]
    assert found
    return found


def test_the_readme(run, save, grey, colour, noisy):
    save("photo.jpg", colour), save("scan.png", grey), save("small.png", grey[::2, ::2])
    save("shaken.png", grey)
    save("scratches.png", np.indices(grey.shape)[0] == 40)
    save("noisy/a.png", noisy), save("clean/a.png", grey)
    stack = np.stack([noisy, noisy]) * np.uint16(16)
    tifffile.imwrite("stack.tif", stack, imagej=True)
    for words in commands("README.md"):
        # The whole quick suite is left to CI's baseline check.
        assert run("", *words, *["--method", "dct"] * (words[0] == "bench")).status == 0, words
    for block in blocks("README.md", "python"):
        exec(block, {})


def test_the_python_page(run):
    names = {}
    for block in blocks("docs/python.md", "python"):
        if "dask" not in block or importlib.util.find_spec("dask"):
            exec(block, names)
    assert (names["restored"] - names["volume"]).std() < 5
    assert tifffile.imread("cells.denoised.tif").shape == names["volume"].shape
    if "chunked" in names:
        assert (names["chunked"] - names["denoised"]).std() < 1
    assert (names["denoised"] - names["clean"]).std() < 5
    assert names["codes"].nnz == 4000


def test_the_example_config_and_suite(run):
    Path("config.yaml").write_text(blocks("docs/commands.md", "yaml")[0])
    assert "patch_size: 16" in run("denoise --config config.yaml --print-config").out
    Path("suite.yaml").write_text(blocks("docs/bench.md", "yaml")[1])
    assert [run("", *words).status for words in commands("docs/bench.md")] == [0, 0]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


def test_the_architecture_names_files_that_exist():
    paths = re.findall(r"`([\w/.]+(?:\.py|/))`", (ROOT / "docs" / "architecture.md").read_text())
    homes = ROOT, ROOT / "dictrestore", ROOT / "dictrestore" / "tasks"
    assert len(paths) > 40
    assert [each for each in paths if not any((home / each).exists() for home in homes)] == []
