import json

import pytest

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
