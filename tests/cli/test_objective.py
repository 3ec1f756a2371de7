import base64
import io
import json
import re
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from dictrestore.tasks.methods import method_names


@pytest.mark.parametrize("method", method_names("learn"))
def test_learning_reports_a_falling_objective(method, run, save, grey):
    save("a.png", grey)
    settings = {"iterations": 4, "train_patches": 8000} | {
        "anchored": {"stages": 4, "atoms": 8},
        "ksvd-multiscale": {"scales": 1},
    }.get(method, {})
    if method == "cascade":
        settings = {"iterations": 40, "steps": 3}
    sizes = " ".join(f"--set {key}={value}" for key, value in settings.items())
    done = run(f"learn a.png -o a.npz --method {method} --sigma 20 --report - {sizes}")
    objective = json.loads(done.out)["results"][0]["objective"]
    # goal also has the cost that it ends at.
    assert len(objective) == settings["iterations"] + (method == "goal")
    assert objective[-1] < objective[0]


def test_denoising_reports_it_only_if_it_learned(run, save, noisy):
    save("a.png", noisy)
    learned, fixed = (
        json.loads(run(f"denoise a.png --method {name} --overwrite --report -").out)["results"][0]
        for name in ("orth", "dct")
    )
    assert len(learned["objective"]) == learned["params"]["iterations"]
    assert fixed["objective"] is None


def test_the_page_of_learn_plots_the_objective_beside_the_atoms(run, save, grey):
    save("a.png", grey)
    line = "learn a.png -o a.npz --set iterations=7 --atoms-png atoms.png --report r.html"
    assert run(line).status == 0
    found = 'alt="atoms"[^>]*base64,(.*?)".*<polyline points="(.*?)"'
    atoms, points = re.search(found, Path("r.html").read_text()).groups()
    assert len(points.split()) == 7
    np.testing.assert_array_equal(
        Image.open(io.BytesIO(base64.b64decode(atoms))), Image.open("atoms.png")
    )
