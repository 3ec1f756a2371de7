import numpy as np
import pytest

from dictrestore.imaging import operators
from dictrestore.imaging.patches import extract_patches
from dictrestore.papers.goal import AnalysisPrior, reconstruction_cost
from dictrestore.sparse import analysis, oblique
from dictrestore.sparse.analysis import coherence, condition_number, learn_operator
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
    assert_gradient(TERMS[name], oblique.normalise(rng.standard_normal((14, 9))), rng)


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
    found = conjugate_gradient(
        analysis.rank_term, oblique.normalise(rng.standard_normal((12, 5))), 500
    )
    assert found.reason != "iteration limit"
    assert np.linalg.cond(found.point) == pytest.approx(1, abs=0.01)


def test_the_cost_never_rises(grey, rng):
    patches = extract_patches(grey.astype(np.float32), 4, 2)
    found = learn_operator(
        patches[:, patches.std(axis=0) > 2],
        rng.standard_normal((30, 16)),
        exponent=0.4,
        smoothing=1e-4,
        rank_weight=1e4,
        coherence_weight=3,
        iterations=40,
    )
    assert len(found.costs) > 20
    assert (np.diff(found.costs) < 0).all()
    np.testing.assert_allclose(np.linalg.norm(found.point, axis=1), 1, rtol=1e-5)
    np.testing.assert_allclose(found.point.sum(axis=1), 0, atol=1e-5)
    assert condition_number(found.point) < 2
    assert coherence(found.point) < 0.9
