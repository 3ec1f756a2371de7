import io
import json
import zipfile
from pathlib import Path

import numpy as np
import pytest

import dictrestore
from dictrestore import InputError, Model, load_model
from dictrestore.core.resources import MODELS

FIXTURES = Path(__file__).parents[1] / "fixtures"


def header(**changes):
    return json.dumps({"format": 1, "method": "orth", "params": {}} | changes)


def test_saving_is_repeatable_and_loses_nothing(tmp_path, grey):
    model = dictrestore.learn(grey, params={"iterations": 2})
    model.save(tmp_path / "a.npz")
    loaded = load_model(tmp_path / "a.npz")
    loaded.save(tmp_path / "b.npz")
    assert (tmp_path / "a.npz").read_bytes() == (tmp_path / "b.npz").read_bytes()
    assert loaded.params["iterations"] == 2
    np.testing.assert_array_equal(
        np.load(tmp_path / "a.npz")["dictionary"], model.arrays["dictionary"]
    )


@pytest.mark.parametrize(
    "method", ["orth", "ksvd", "ksvd-multiscale", "goal", "anchored", "cascade"]
)
def test_format_1_files_still_work(method, grey, noisy):
    model = load_model(FIXTURES / f"model-1-{method}.npz")
    assert model.method == method
    if method == "anchored":
        source, result = None, dictrestore.superres(grey, model=model)
        assert result.shape == (192, 224)
        assert np.abs(result.reshape(96, 2, 112, 2).mean(axis=(1, 3)) - grey).mean() < 3
    else:
        source, result = noisy, dictrestore.denoise(noisy, 15, model=model)
        assert (result - grey.astype(float)).std() < 0.8 * (source - grey.astype(float)).std()


@pytest.mark.parametrize(
    ("members", "cause"),
    [
        ({"dictionary": np.eye(4)}, "no header"),
        ({"header": header(format=4), "dictionary": np.eye(4)}, "newer"),
        ({"header": "{", "dictionary": np.eye(4)}, "damaged"),
        ({"header": header(), "dictionary": np.array([{}])}, "pickled"),
        ({"header": header(), "dictionary": np.full((4, 4), np.nan)}, "finite"),
        ({"header": header(), "dictionary": np.ones((4, 4))}, "orthonormal"),
        ({"header": header(), "dictionary": np.eye(5)}, "square"),
        ({"header": header()}, "'dictionary'"),
        ({"header": header(method="magic")}, "magic"),
        ({"header": header(method="goal"), "dictionary": np.eye(4)}, "'operator'"),
    ],
)
def test_unsound_files_are_refused_by_name(tmp_path, members, cause):
    np.savez(tmp_path / "bad.npz", **members)
    with pytest.raises(InputError, match=rf"bad\.npz: .*{cause}"):
        load_model(tmp_path / "bad.npz")


def test_every_truncation_is_refused(tmp_path):
    content = (FIXTURES / "model-1-orth.npz").read_bytes()
    for length in range(0, len(content), 97):
        (tmp_path / "cut.npz").write_bytes(content[:length])
        with pytest.raises(InputError, match=r"cut\.npz"):
            load_model(tmp_path / "cut.npz")


def test_a_huge_array_is_refused_from_its_header(tmp_path):
    Model("orth", {}).save(tmp_path / "huge.npz")
    member = io.BytesIO()
    fields = {"descr": "<f4", "fortran_order": False, "shape": (10**6, 10**6)}
    np.lib.format.write_array_header_1_0(member, fields)
    with zipfile.ZipFile(tmp_path / "huge.npz", "a") as archive:
        archive.writestr("dictionary.npy", member.getvalue())
    with pytest.raises(InputError, match="shorter than its header"):
        load_model(tmp_path / "huge.npz")


def test_shipped_models_are_sound_and_small():
    paths = [path for path in MODELS.glob("*.npz") if not path.name.startswith("cascade-")]
    # Most cascades are internal, and not models that a user can give.
    assert load_model(MODELS / "cascade-short.npz").method == "cascade"
    sizes = [path.stat().st_size for path in paths if load_model(path).method == "anchored"]
    assert len(sizes) == 3
    assert sum(sizes) < 10_000_000


def test_format_2_files_still_work(grey, noisy):
    model = load_model(FIXTURES / "model-2-cascade.npz")
    assert model.arrays["grey_levels"].tolist() == [0, 1, 2, 0]
    result = dictrestore.denoise(noisy, 15, model=model)
    assert (result - grey.astype(float)).std() < 0.8 * (noisy - grey.astype(float)).std()
