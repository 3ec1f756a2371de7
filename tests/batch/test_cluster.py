"""A real Dask scheduler and two workers, on loopback."""

import json
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest
import tifffile

from dictrestore.batch import run as batch_run
from dictrestore.batch.executors import Cluster
from dictrestore.tasks.denoise.stacks import slabs

dask = pytest.importorskip("dask")
distributed = pytest.importorskip("distributed")


def wait_for(condition):
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.fixture
def cluster(tmp_path_factory):
    home, processes = tmp_path_factory.mktemp("cluster"), []

    def start(role, *options):
        shared = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        line = [sys.executable, "-m", "dask", role, *shared, "--scheduler-file", "s.json", *options]
        processes.append(subprocess.Popen(line, cwd=home, stderr=subprocess.DEVNULL))

    try:
        start("scheduler", "--port", "0")
        wait_for(lambda: (home / "s.json").exists() and (home / "s.json").read_text().endswith("}"))
        for _ in range(2):
            start("worker", "--no-nanny", "--nthreads", "1")
        address = json.loads((home / "s.json").read_text())["address"]
        with distributed.Client(address) as client:
            client.wait_for_workers(2, timeout=90)
        yield address, processes
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_jobs_run_while_there_is_a_worker_and_then_the_loss_is_told(
    run, save, noisy, cluster, monkeypatch
):
    address, (scheduler, *workers) = cluster
    for index in range(16):
        save(f"in/{index}.png", np.tile(noisy, (2, 2))[index:])
    done_at_kill = []

    def kill_midway():
        wait_for(lambda: len(list(Path("far").glob("*.png"))) >= 3)
        workers[0].kill()
        done_at_kill.append(len(list(Path("far").glob("*.png"))))

    killer = threading.Thread(target=kill_midway)
    killer.start()
    result = run(f"denoise in -o far --scheduler {address}")
    killer.join()
    assert done_at_kill[0] < 16
    assert (result.status, "in/0.png -> far/0.png" in result.out) == (0, True)
    assert run("denoise in -o near").status == 0
    far, near = ({p.name: p.read_bytes() for p in Path(f).glob("*.png")} for f in ("far", "near"))
    assert len(far) == 16
    assert far == near

    stack = noisy[:48, :48] + np.random.default_rng(0).normal(0, 15, (24, 48, 48))
    tifffile.imwrite("stack.tif", stack.astype(np.float32))
    with monkeypatch.context() as patch:
        patch.setattr(slabs, "_SLAB_VALUES", 1)
        sent, spread = [], batch_run._spread
        patch.setattr(batch_run, "_spread", lambda *a: sent.append(a) or spread(*a))
        patch.setattr(Cluster, "threads", lambda _: 2)  # as if no worker had been lost
        for name, where in ("far", f"--scheduler {address}"), ("near", ""):
            assert run(f"denoise stack.tif -o {name}.tif --sigma 15 {where}").status == 0
    assert isinstance(sent[0][0], Cluster)
    assert [type(piece.restore.__self__) for piece in sent[0][2][:2]] == [slabs.Slab] * 2
    assert Path("far.tif").read_bytes() == Path("near.tif").read_bytes()

    Path("r.yaml").write_text("steps: [{inpaint: {mask: m.png}}, {denoise: {method: dct}}]")
    save("m.png", np.eye(192, 224, dtype=bool))
    for name, where in ("far", f"--scheduler {address}"), ("near", ""):
        line = f"apply r.yaml in/0.png -o {name}.png --save-mask {name}-mask.png {where}"
        assert (run(line).status, Path(f"{name}-mask.png").exists()) == (0, True)
    assert Path("far.png").read_bytes() == Path("near.png").read_bytes()

    assert run("bench --method dct --report base.json").status == 0
    assert (
        run(f"bench --method dct --baseline base.json --tolerance 0 --scheduler {address}").status
        == 0
    )

    workers[1].kill()
    with dask.config.set({"distributed.scheduler.no-workers-timeout": "2s"}):
        result = run(f"denoise in -o idle --scheduler {address}")
    assert (result.status, "no workers" in result.err) == (1, True)

    threading.Timer(2, scheduler.kill).start()
    result = run(f"denoise in -o idle --scheduler {address}")
    assert (result.status, result.err.count("\n"), "scheduler was lost" in result.err) == (
        1,
        1,
        True,
    )
