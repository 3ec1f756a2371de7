"""Finding inputs and naming outputs, where names are awkward."""

import errno
import os
from pathlib import Path

import pytest

from dictrestore.batch import outputs
from dictrestore.batch.inputs import find_inputs

COPY = "--sigma 0"


@pytest.mark.parametrize(
    ("pattern", "expected"),
    [
        ("day [1]/*.png", ["a.png"]),
        ("day [1]/**/*.png", ["a.png", "x [y]/b.png"]),
        ("day*/x [y]/*", ["day [1]/x [y]/b.png"]),
        ("day [12]/*.png", ["day 1/c.png"]),
        ("day [1]/*.denoised.png", ["a.denoised.png"]),
        ("day [1]/*denoised*", ["a.denoised.png"]),
        ("day [1]/*.x*.png", ["a.x1.5.png"]),
        ("day [1]/*.*.png", []),
        ("day [1]/a*", ["a.png"]),
    ],
)
def test_globs(run, save, grey, pattern, expected):
    tags = ["", ".denoised", ".x1.5", ".w800", ".h600"]
    for name in [*(f"day [1]/a{tag}.png" for tag in tags), "day [1]/x [y]/b.png", "day 1/c.png"]:
        save(name, grey)
    if expected:
        assert [each.relative.as_posix() for each in find_inputs([pattern], False)] == expected
    else:
        assert "no image matches" in run("denoise", pattern).err


@pytest.mark.parametrize("stem", ["n" * 245, "é" * 122 + "n"])
def test_the_longest_names_get_outputs_of_their_own(run, save, grey, stem):
    save(f"in/{stem}1.png", grey), save(f"in/{stem}2.png", grey)
    assert "2 unchanged" in run(f"denoise in {COPY}").out
    assert len(list(Path("in").glob("*.denoised.png"))) == 2
    assert "2 skipped" in run(f"denoise in {COPY} --skip-existing").out
    assert run(f"denoise in {COPY} -o out").status == 0
    assert Path(f"out/{stem}1.png").exists()


@pytest.mark.parametrize("arguments", ["in -r", "'in/**/*.png'", "'in/*/*.png'", "in/locked in/z"])
def test_an_unreadable_folder_is_reported_and_the_rest_goes_on(
    run, save, grey, monkeypatch, arguments
):
    save("in/locked/a.png", grey), save("in/z/b.png", grey)

    def guarded(method):  # permissions would not stop a test run by root
        def call(path, *more, **named):
            if "locked" in path.parts:
                raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
            return method(path, *more, **named)

        return call

    for name in "iterdir", "open":
        monkeypatch.setattr(Path, name, guarded(getattr(Path, name)))
    result = run(f"denoise {arguments} {COPY}")
    assert (result.status, result.err) == (1, "error: in/locked: cannot read: Permission denied\n")
    assert Path("in/z/b.denoised.png").exists()


@pytest.mark.parametrize("ignores_case", [False, True])
def test_letter_case_collides_where_the_disk_ignores_it(run, save, grey, monkeypatch, ignores_case):
    save("one/a.png", grey), save("two/A.PNG", grey)
    assert outputs._ignores_case(Path("out").absolute()) == Path("ONE").exists()
    monkeypatch.setattr(outputs, "_ignores_case", lambda folder: ignores_case)
    result = run(f"denoise one two -o out {COPY} --overwrite")
    assert (result.status, "would both be written" in result.err) == (
        2 * ignores_case,
        ignores_case,
    )


@pytest.mark.parametrize(
    "line",
    [
        "denoise a.png --config c.json --report c.json",
        "denoise a.png --config c.json --report link.json",
        "denoise picture.md --report ./picture.md",
        "inpaint a.png --mask picture.md --report picture.md",
        "learn a.png -o m.npz --config c.json --report c.json",
        "learn a.png -o old.npz --config c.json --report c.json --skip-existing",
        "learn a.png -o m.npz --atoms-png a.png --overwrite",
        "learn . -o m.npz --atoms-png a.png --overwrite",
    ],
)
def test_a_by_product_never_replaces_what_the_call_reads(run, save, grey, line):
    save("a.png", grey), save("picture.md", grey, format="PNG")
    Path("c.json").write_text('{"seed": 1}')
    Path("link.json").symlink_to("c.json")
    Path("old.npz").touch()
    before = {path: path.read_bytes() for path in Path().iterdir()}
    result = run(line)
    assert (result.status, "would replace" in result.err) == (2, True)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_an_earlier_report_or_sheet_may_be_replaced(run, save, grey):
    save("a.png", grey)
    for _ in range(2):
        assert (
            "from 1 file" in run("learn . -o m.npz --atoms-png s.png --report r.md --overwrite").out
        )
