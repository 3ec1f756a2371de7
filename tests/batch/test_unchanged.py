"""A command says when it changed nothing, and when its encoding changes more than was asked."""

import json
from pathlib import Path

import numpy as np
import pytest
from PIL import Image


def test_a_file_that_needed_nothing_is_copied_and_counted(run, save, colour):
    for name, marked in ("a.jpg", False), ("b.png", False), ("c.png", True):
        save(f"in/{name}", colour)
        save(f"masks/{name[0]}.png", np.eye(*colour.shape[:2], dtype=bool) & marked)
    done = run("inpaint in --mask masks -o out --report r.json")
    assert done.out.splitlines()[-1] == "1 restored, 2 unchanged, 0 skipped, 0 failed"
    assert (done.out.count("copied unchanged"), "lossy" in done.err) == (2, False)
    for each, same in zip(
        json.loads(Path("r.json").read_text())["results"], [1, 1, 0], strict=True
    ):
        assert (each["status"], each["unchanged"]) == ("ok", same)
        assert (Path(each["input"]).read_bytes() == Path(each["output"]).read_bytes()) == same


@pytest.mark.parametrize(
    ("name", "more", "unchanged"),
    [("b.png", "", True), ("b.jpg", "--quality 30", False), ("b.tif", "--depth 16", False)],
)
def test_another_encoding_is_not_a_copy(run, save, colour, name, more, unchanged):
    save("a.jpg", colour)
    done = run(f"denoise a.jpg --sigma 0 -o {name} {more} --report -")
    (result,) = json.loads(done.out)["results"]
    assert (result["copied"], result["unchanged"]) == (False, unchanged)
    assert Path(name).read_bytes() != Path("a.jpg").read_bytes()


@pytest.mark.parametrize(
    ("name", "out", "warned"),
    [("a.jpg", "in", True), ("a.png", "in", False), ("a.jpg", "b", False)],
)
def test_a_lossy_overwrite_is_warned_of_before_it_happens(
    run, save, noisy, monkeypatch, name, out, warned
):
    def interrupt(*_):
        raise KeyboardInterrupt

    save(f"in/{name}", noisy)
    monkeypatch.setattr("dictrestore.batch.run.run_job", interrupt)
    done = run(f"denoise in -o {out} --overwrite")
    assert (done.status, "original is replaced by a lossy" in done.err) == (130, warned)


@pytest.mark.parametrize(("out", "is_exact"), [("b.jpg", False), ("b.png", True), ("b.webp", True)])
def test_inpaint_says_when_the_other_pixels_cannot_stay(run, save, colour, out, is_exact):
    mask = np.eye(*colour.shape[:2], dtype=bool)
    save("a.jpg", colour), save("mask.png", mask)
    done = run(f"inpaint a.jpg --mask mask.png -o {out}")
    before, after = (np.asarray(Image.open(name))[~mask] for name in ("a.jpg", out))
    assert ((before == after).all(), "bit for bit" not in done.err) == (is_exact, is_exact)
