"""The dictionary learners of `dictrestore.sparse` as scikit-learn transformers.

Parameters have the names that they have in scikit-learn's ``DictionaryLearning``. Errors may give
the names in `dictrestore.sparse`, such as `sparsity` for `transform_n_nonzero_coefs`.
"""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from dictrestore import sparse
from dictrestore.core.arrays import Floats
from dictrestore.sparse.api import LearnedDictionary
from dictrestore.sparse.checks import whole_number
from dictrestore.sparse.orthogonal import hard_threshold

try:
    from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
    from sklearn.utils import validation
except ImportError as error:
    raise ImportError("this needs scikit-learn: pip install 'dictrestore[sklearn]'") from error

__all__ = ["KSVD", "OrthogonalDictionary"]

_FLOATS = [np.float64, np.float32]


@dataclass(eq=False, repr=False, kw_only=True)
class _DictionaryTransformer(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """What both estimators share. Each supplies `_learn` and `_encode`."""

    transform_alpha: float | None = None
    max_iter: int = 30
    dict_init: ArrayLike | None = None
    callback: Callable[[LearnedDictionary], object] | None = None
    n_jobs: int | None = None
    random_state: int | np.random.RandomState | None = None

    def fit(self, X: ArrayLike, y: object = None) -> Self:  # noqa: N803
        """Learn `components_` from `X` (n_samples, n_features), and return self. `y` is unused."""
        signals = validation.validate_data(self, X, dtype=_FLOATS)
        learned = self._learn(
            signals,
            iterations=self.max_iter,
            start=None if self.dict_init is None else np.transpose(self.dict_init),
            seed=validation.check_random_state(self.random_state).randint(2**31 - 1),
            callback=self.callback,
            jobs=self._jobs(),
        )
        self.components_, self.error_ = learned.dictionary.T, learned.objective
        self.n_iter_, self._n_features_out = len(self.error_), len(self.components_)
        return self

    def transform(self, X: ArrayLike) -> Floats:  # noqa: N803
        """Return the sparse codes of `X`, as a dense array (n_samples, n_components)."""
        return self._signals_and_codes(X)[1]

    def inverse_transform(self, X: ArrayLike) -> Floats:  # noqa: N803
        """Return the signals (n_samples, n_features) that the codes `X` describe."""
        validation.check_is_fitted(self)
        codes = validation.check_array(X, accept_sparse=True)
        if codes.shape[1] != len(self.components_):
            raise ValueError(f"X must have {len(self.components_)} columns, not {codes.shape[1]}")
        return codes @ self.components_

    def score(self, X: ArrayLike, y: object = None) -> float:  # noqa: N803
        """Return minus the mean squared error of `X` rebuilt from its codes. `y` is unused."""
        signals, codes = self._signals_and_codes(X)
        return -float(np.square(signals - codes @ self.components_, dtype=np.float64).mean())

    def _signals_and_codes(self, data: ArrayLike) -> tuple[Floats, Floats]:
        validation.check_is_fitted(self)
        signals = validation.validate_data(self, data, dtype=_FLOATS, reset=False)
        return signals, self._encode(signals, self.components_.T.astype(signals.dtype))

    def _jobs(self) -> int | None:
        return None if self.n_jobs == -1 else self.n_jobs or 1

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


@dataclass(eq=False, repr=False)
class KSVD(_DictionaryTransformer):
    """Minimise ``|X - codes @ components_|^2`` over unit atoms and sparse codes, by K-SVD.

    `dictrestore.sparse.learn_ksvd` has the details and the papers. `fit` codes as `transform` does.

    Parameters
    ----------
    n_components : The number of atoms; by default, that of `dict_init` or else of the features.
    transform_algorithm : The coder: "omp", "pdas" or "lasso".
    transform_n_nonzero_coefs : The most atoms for one sample, for "omp" and "pdas".
    transform_alpha : The squared residual at which "omp" stops, or the penalty of "lasso". Without
        either limit, the penalty is 1, and the most atoms a tenth of the features.
    fit_algorithm : The update of an atom: "approximate" or "exact".
    max_iter : The number of iterations.
    accelerate : Whether early iterations work on samples, and are over-relaxed.
    dict_init : (n_components, n_features) array of first atoms.
    callback : Is given the `dictionary` and `objective` so far after each iteration.
    n_jobs : The number of threads; -1 for all cores.
    random_state : The seed of the first atoms and of the samples.

    Attributes
    ----------
    components_ : (n_components, n_features) array, one unit atom in each row.
    error_ : The objective of each of the `n_iter_` iterations.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(50, 6))
    >>> codes = KSVD(9, transform_n_nonzero_coefs=2, random_state=0).fit_transform(X)
    >>> codes.shape, int(np.count_nonzero(codes, axis=1).max())
    ((50, 9), 2)
    """

    n_components: int | None = None
    _: KW_ONLY
    transform_algorithm: str = "omp"
    transform_n_nonzero_coefs: int | None = None
    fit_algorithm: str = "approximate"
    max_iter: int = 8
    accelerate: bool = True

    def _learn(self, signals: Floats, **options: Any) -> LearnedDictionary:
        atoms = self.n_components
        if atoms is None:
            atoms = np.shape(signals if self.dict_init is None else options["start"])[-1]
        options |= self._limits(signals.shape[1], whole_number("n_components", atoms, 1))
        options |= {"coder": self.transform_algorithm, "update": self.fit_algorithm}
        return sparse.learn_ksvd(signals, atoms, accelerate=self.accelerate, **options)

    def _encode(self, signals: Floats, dictionary: Floats) -> Floats:
        coder = getattr(sparse, self.transform_algorithm)
        limits = self._limits(*dictionary.shape)
        return coder(signals, dictionary, jobs=self._jobs(), **limits).toarray()

    def _limits(self, features: int, atoms: int) -> dict[str, Any]:
        """Return the coder's limit or limits. As in scikit-learn, it ignores one that it lacks."""
        sparsity, alpha = self.transform_n_nonzero_coefs, self.transform_alpha
        if self.transform_algorithm == "lasso":
            return {"penalty": 1.0 if alpha is None else alpha}
        if self.transform_algorithm == "omp" and alpha is not None:
            return {"sparsity": sparsity, "tolerance": alpha}
        return {"sparsity": min(max(features // 10, 1), atoms) if sparsity is None else sparsity}


@dataclass(eq=False, repr=False, kw_only=True)
class OrthogonalDictionary(_DictionaryTransformer):
    """Minimise ``|X - codes @ components_|^2 + threshold^2 |codes|_0`` over an orthonormal basis.

    `dictrestore.sparse.learn_orthogonal` has the details and the paper. `transform` is exact: one
    matrix product and a hard threshold.

    Parameters
    ----------
    transform_alpha : The threshold; by default, the root mean square of the data given to `fit`.
    max_iter : The number of iterations.
    dict_init : Array of up to n_features orthonormal first atoms, one in each row.
    fixed_atoms : The indices of those rows of `dict_init` that are not learned.
    callback : Is given the `dictionary` and `objective` so far after each iteration.
    n_jobs : The number of threads; -1 for all cores.
    random_state : The seed of the atoms that `dict_init` lacks.

    Attributes
    ----------
    components_ : (n_features, n_features) orthonormal array, one atom in each row.
    threshold_ : The threshold that `fit` used, and that `transform` uses.
    error_ : The objective of each of the `n_iter_` iterations.

    Examples
    --------
    >>> X = [[3, 4], [-6, -8], [8, -6], [-4, 3]]
    >>> codes = OrthogonalDictionary(transform_alpha=2, random_state=0).fit_transform(X)
    >>> np.count_nonzero(codes, axis=1).tolist()
    [1, 1, 1, 1]
    """

    fixed_atoms: Sequence[int] = ()

    def _learn(self, signals: Floats, **options: Any) -> LearnedDictionary:
        typical = float(np.square(signals, dtype=np.float64).mean()) ** 0.5
        self.threshold_ = typical if self.transform_alpha is None else self.transform_alpha
        return sparse.learn_orthogonal(
            signals, threshold=self.threshold_, fixed_atoms=self.fixed_atoms, **options
        )

    def _encode(self, signals: Floats, dictionary: Floats) -> Floats:
        return hard_threshold(signals.T, dictionary, self.threshold_).T
