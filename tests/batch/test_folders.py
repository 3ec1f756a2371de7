import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

from dictrestore.batch import run as batch_run
from dictrestore.batch.executors import run_in_processes

DCT = "--method dct --sigma 10"


def names(folder):
    return sorted(
        path.relative_to(folder).as_posix() for path in Path(folder).rglob("*") if path.is_file()
    )


@pytest.fixture
def folder(run, save, grey):
    for name in ("a.png", "b [1].JPG", "sub/a.png", ".hidden.png", ".git/c.png", "a.denoised.png"):
        save(f"in/{name}", grey)
    Path("in/notes.txt").write_text("not an image")


@pytest.mark.usefixtures("folder")
@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("in", ["a.png", "b [1].JPG"]),
        ("in --recursive", ["a.png", "b [1].JPG", "sub/a.png"]),
        ("'in/**/*.png'", ["a.png", "sub/a.png"]),
        ("'in/b [1].JPG' 'in/../in/b [1].JPG' --format tif", ["b [1].tif"]),
    ],
)
def test_the_output_folder_mirrors_the_images(run, arguments, expected):
    assert run(f"denoise {arguments} -o out {DCT}").status == 0
    assert names("out") == expected


@pytest.mark.usefixtures("folder")
def test_our_own_outputs_are_not_restored_again(run):
    for _ in range(2):
        assert "3 restored" in run(f"denoise in -r -o in/out --overwrite {DCT}").out
    assert run(f"denoise in/a.png in/a.denoised.png --overwrite {DCT}").status == 0
    assert not Path("in/a.denoised.denoised.png").exists()


@pytest.mark.usefixtures("folder")
@pytest.mark.parametrize(
    "arguments", ["in/a.png in/sub/a.png -o out", "in -o out --format png", "in -r -o in/sub"]
)
def test_collisions_are_found_before_any_work(run, save, grey, arguments):
    save("in/a.jpg", grey)
    before = names(".")
    result = run(
        f"denoise {arguments} --overwrite"
        if "sub" not in arguments[-4:]
        else f"denoise {arguments}"
    )
    assert (result.status, "a." in result.err, names(".")) == (2, True, before)


@pytest.mark.usefixtures("folder")
def test_one_bad_file_does_not_stop_the_rest_and_a_rerun_resumes(run, save, grey):
    Path("in/0.png").write_text("broken")
    result = run(f"denoise in -o out --report r.json {DCT}")
    assert (result.status, result.out.splitlines()[-1]) == (
        1,
        "2 restored, 0 skipped, 1 failed: in/0.png",
    )
    failed = json.loads(Path("r.json").read_text())["results"][0]
    assert (failed["status"], failed["output"], "not an image" in failed["error"]) == (
        "failed",
        None,
        True,
    )
    save("in/0.png", grey)
    assert "1 restored, 2 skipped" in run(f"denoise in -o out --skip-existing {DCT}").out


def test_masks_and_references_are_matched_by_stem(run, save, grey):
    for index, name in enumerate("abc"):
        save(f"in/{name}.png", grey), save(f"clean/{name}.tif", grey)
        if name != "c":
            save(f"masks/{name}.bmp", np.indices(grey.shape)[0] <= index)
    result = run("inpaint in --mask masks --reference clean -o out --report -")
    a, b, c = json.loads(result.out)["results"]
    assert (a["filled"], b["filled"]) == (1 / 96, 2 / 96)
    assert a["psnr"] > b["psnr"] > 30
    assert (result.status, c["error"]) == (1, "in/c.png: no mask named c.* in masks")


def test_many_files_give_the_same_bytes_in_processes(run, save, noisy):
    for index in range(6):
        save(f"in/{index}.png", noisy[index:])
    assert run("denoise in -o one --jobs 1").status == run("denoise in -o two --jobs 2").status == 0
    assert len(names("two")) == 6
    assert all(Path("one", n).read_bytes() == Path("two", n).read_bytes() for n in names("one"))


def test_a_stack_gives_the_same_bytes_and_errors_in_processes(run, noisy, monkeypatch):
    started = []
    monkeypatch.setattr(
        batch_run, "run_in_processes", lambda *a: started.append(a[3]) or run_in_processes(*a)
    )
    stack = np.stack([np.roll(noisy, shift) for shift in range(50)]).astype(np.float32)
    tifffile.imwrite("a.tif", stack, imagej=True)
    for jobs in (1, 2):
        assert run(f"denoise a.tif -o {jobs}.tif --jobs {jobs} {DCT}").status == 0
    assert (started, Path("1.tif").read_bytes()) == ([2], Path("2.tif").read_bytes())
    stack[20, 5, 5] = -3e38
    tifffile.imwrite("a.tif", stack, imagej=True)
    result = run(f"denoise a.tif -o 3.tif --jobs 2 {DCT}")
    assert result.err.startswith("error: a.tif: the value -3e+38")
    assert (result.status, Path("3.tif").exists()) == (1, False)


def test_a_dying_worker_takes_only_its_own_job():
    jobs = ["1", "__import__('os')._exit(1)", "3", "4"]
    results = dict(run_in_processes(eval, jobs, lambda job, cause: cause, 2))
    assert results == {0: 1, 1: "its worker process died", 2: 3, 3: 4}


@pytest.mark.parametrize(
    ("sent", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 130), (signal.SIGKILL, -9)]
)
@pytest.mark.parametrize("jobs", ["1", "2"])
def test_an_interrupted_batch_leaves_only_whole_files(tmp_path, save, noisy, sent, status, jobs):
    for index in range(60):
        save(f"in/{index}.png", np.tile(noisy, (2, 2)))
    line = [sys.executable, "-m", "dictrestore", "denoise", "in", "-o", "out", "--jobs", jobs]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(
        line,
        cwd=tmp_path,
        start_new_session=True,
        # A test run in the background inherits an ignored SIGINT.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        **pipes,
    ) as process:
        process.stdout.readline()
        (os.killpg if sent == signal.SIGINT else os.kill)(process.pid, sent)
        _, errors = process.communicate(timeout=60)  # returns only once the workers are gone too
    assert process.returncode == status
    assert "Traceback" not in errors
    assert 0 < len(names(tmp_path / "out")) < 60
    for path in (tmp_path / "out").glob("*.png"):
        assert np.asarray(Image.open(path)).shape == (192, 224)
