import numpy as np
import pytest

import dictrestore
from dictrestore.imaging import operators
from dictrestore.papers.goal import AnalysisPrior, reconstruction_cost
from dictrestore.sparse import analysis
from dictrestore.sparse.coders import unit_rows
from dictrestore.sparse.optimisers import conjugate_gradient

BLOCKS = np.split(np.random.default_rng(5).standard_normal((9, 40)), 2, axis=1)
TERMS = {
    "sparsity": lambda operator: analysis.sparsity_term(operator, BLOCKS, 0.4, 1e-2),
    "rank": analysis.rank_term,
    "coherence": analysis.coherence_term,
}


def assert_gradient(objective, point, rng, step=1e-6, rel=1e-5):
    for _ in range(4):
        move = step * rng.standard_normal(point.shape)
        difference = (objective(point + move)[0] - objective(point - move)[0]) / 2
        assert np.vdot(objective(point)[1], move) == pytest.approx(difference, rel=rel)


@pytest.mark.parametrize("name", TERMS)
def test_learning_gradients_match_finite_differences(name, rng):
    assert_gradient(TERMS[name], unit_rows(rng.standard_normal((14, 9))), rng)


def test_the_sparsity_term_is_equation_37(rng):
    operator = rng.standard_normal((14, 9))
    sums = (((operator @ np.hstack(BLOCKS)) ** 2 + 1e-2) ** 0.2).sum(axis=0) / 0.4
    assert TERMS["sparsity"](operator)[0] == pytest.approx(np.mean(sums**2) / 2)


@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize(
    "degradation",
    [
        operators.identity(),
        operators.masking(np.eye(12, dtype=bool)),
        operators.blur_and_decimate((4, 4), 3, "gaussian"),
    ],
)
def test_the_reconstruction_gradient_matches_finite_differences(degradation, channels, rng):
    planes = rng.normal(0, 3, (channels, 12, 12))
    prior = AnalysisPrior(rng.standard_normal((20, 16)), 0.4, 0.5)
    objective = reconstruction_cost(
        degradation.forward(planes[..., ::-1]), degradation, prior, 0.7, (-1, 2)
    )
    assert_gradient(objective, planes, rng, step=1e-5, rel=1e-4)


def test_the_rank_term_alone_leads_to_a_tight_frame(rng):
    """Lemma 3."""
    found = conjugate_gradient(analysis.rank_term, unit_rows(rng.standard_normal((12, 5))), 500)
    assert found.reason != "iteration limit"
    assert np.linalg.cond(found.point) == pytest.approx(1, abs=0.01)


def test_the_image_method_learns_a_well_conditioned_operator_without_a_mean(grey):
    params = {"patch_size": 4, "atoms": 30, "rank_weight": 1e4, "iterations": 40}
    model = dictrestore.learn(grey, "goal", params=params | {"train_patches": 2000})
    operator = model.arrays["operator"]
    np.testing.assert_allclose(np.linalg.norm(operator, axis=1), 1, rtol=1e-5)
    np.testing.assert_allclose(operator.sum(axis=1), 0, atol=1e-5)
    assert 1 < model.info["condition_number"] < 2
    assert 0 < model.info["coherence"] < 0.9
