import importlib
import sys

import numpy as np
import pytest
from sklearn.datasets import load_digits
from sklearn.decomposition import SparseCoder
from sklearn.linear_model import RidgeClassifier
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

from dictrestore.estimators import KSVD, OrthogonalDictionary


@pytest.fixture(scope="module")
def digits():
    images, labels = load_digits(return_X_y=True)
    return images[:450], labels[:450]


@parametrize_with_checks([KSVD(max_iter=3), OrthogonalDictionary(max_iter=3)])
def test_scikit_learns_checks(estimator, check):
    check(estimator)


def test_a_pipeline_is_searched_and_classifies(digits):
    pipeline = make_pipeline(KSVD(max_iter=4, random_state=0), RidgeClassifier())
    search = GridSearchCV(pipeline, {"ksvd__n_components": [2, 30]}, cv=2).fit(*digits)
    assert search.best_params_ == {"ksvd__n_components": 30}
    assert search.best_score_ > 0.8


def test_a_search_without_labels_scores_the_reconstruction(digits):
    estimator = OrthogonalDictionary(max_iter=2, dict_init=np.eye(64), random_state=0)
    search = GridSearchCV(estimator, {"transform_alpha": [8, 0]}, cv=2).fit(digits[0])
    assert search.best_params_ == {"transform_alpha": 0}
    np.testing.assert_allclose(
        search.inverse_transform(search.transform(digits[0])), digits[0], atol=1e-9
    )


@pytest.mark.parametrize(
    ("ours", "theirs", "limit"),
    [
        ("omp", "omp", {}),
        ("omp", "omp", {"transform_n_nonzero_coefs": 3}),
        ("lasso", "lasso_lars", {"transform_alpha": 4}),
    ],
)
def test_parameters_mean_what_they_do_in_scikit_learn(ours, theirs, limit, digits):
    model = KSVD(20, transform_algorithm=ours, max_iter=2, random_state=0, **limit).fit(digits[0])
    peer = SparseCoder(model.components_, transform_algorithm=theirs, **limit)
    signals = digits[0][:30] + 0.5
    np.testing.assert_allclose(model.transform(signals), peer.transform(signals), atol=1e-4)


def test_learning_starts_from_dict_init(digits):
    start = digits[0][:7] / np.linalg.norm(digits[0][:7], axis=1, keepdims=True)
    np.testing.assert_allclose(KSVD(dict_init=start, max_iter=0).fit(digits[0]).components_, start)
    model = OrthogonalDictionary(dict_init=start[:1], fixed_atoms=[0], max_iter=2).fit(digits[0])
    np.testing.assert_array_equal(model.components_[0], start[0])


@pytest.mark.parametrize("name", ["n_components", "transform_n_nonzero_coefs", "max_iter"])
def test_impossible_parameters_are_refused(name):
    with pytest.raises(ValueError, match="must be a whole number"):
        KSVD(**{name: -1}).fit(np.eye(4))


def test_without_scikit_learn_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearn.base", None)
    monkeypatch.delitem(sys.modules, "dictrestore.estimators")
    with pytest.raises(ImportError, match=r"pip install 'dictrestore\[sklearn\]'"):
        importlib.import_module("dictrestore.estimators")
