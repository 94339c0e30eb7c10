"""Other polynomials for a quantity that the usual regression fits poorly, chosen by held-out error."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from pceq.arrays import Array
from pceq.chaos.polynomial import Basis, Polynomial
from pceq.chaos.regression import hierarchical_fit, steady_basis
from pceq.chaos.terms import STRIDE, count_total_degree, distinct, stack, total_degree
from pceq.chaos.transformed import Scores, Transformed
from pceq.study.inputs import Inputs
from pceq.surrogate.base import Part
from pceq.surrogate.fitting.ridge import pruned, rich_basis, ridge

#: The exponential of a polynomial is held below this many times the greatest run, far beyond any real tail.
_MOST_GROWTH = 1e4
#: The terms that are dropped may together hold this share of the residual.
_NEGLIGIBLE = 0.02
#: A sparse fit picks from each variable alone, and from pairs and triples, up to these degrees; but from no
#: more than so many terms of each kind. A wave or a high power is a few such terms.
_SPARSE_DEGREES = {1: 16, 2: 14, 3: 8}
_MOST_SPARSE_TERMS = 700
#: It is trusted only if it has this many runs for each term that it kept, since it picked those on the runs.
_RUNS_PER_SPARSE_TERM = 2


@dataclass(frozen=True)
class Candidate:
    #: What it predicts for each run without having seen it.
    left_out: Array
    #: It is either a polynomial in the frame's own variables, or a part that replaces that.
    polynomial: Polynomial | None = None
    part: Part | None = None


class Candidates:
    """Keeps each fit's hyperparameters, to begin the next from."""

    def __init__(self) -> None:
        self._priors: dict[tuple[int, bool, bool], Array] = {}

    def __call__(self, quantity: int, frame: Inputs, x: Array, y: Array) -> Iterator[Candidate]:
        """For (n,) values at (n, d) physical points. The quickest and likeliest come first."""
        scores, marginals = Scores.of(frame.mean, frame.std, frame.marginals)
        variables = [(scores, marginals)] if scores.sign.any() else []
        sign = float(np.sign(y[0])) if (y * y[0] > 0).all() else 0.0
        options = [(own, shapes, sign) for own, shapes in variables if sign]
        options += [(own, shapes, 0.0) for own, shapes in variables]
        if sign:
            options.append((Scores.plain(frame.mean, frame.std), frame.marginals, sign))
        for own, shapes, output_sign in options:
            yield self._transformed(quantity, own, rich_basis(shapes), output_sign, x, y)
        sparse = _sparse(frame, x, y)
        if sparse:
            yield sparse

    def _transformed(
        self, quantity: int, scores: Scores, basis: Basis, sign: float, x: Array, y: Array
    ) -> Candidate:
        values = np.log(sign * y) if sign else y
        key = quantity, bool(scores.sign.any()), bool(sign)
        found = ridge(basis, scores(x), values[:, None], self._priors.get(key))
        self._priors[key] = found.hyperparameters
        left_out = found.left_out[:, 0]
        allowed = _NEGLIGIBLE * np.median(np.abs(left_out - values), keepdims=True)
        part = Transformed(quantity, scores, pruned(Polynomial(basis, found.coefficients), allowed))
        if not sign:
            return Candidate(left_out, part=part)
        ceiling = float(values.max() + np.log(_MOST_GROWTH))
        return Candidate(
            sign * np.exp(np.minimum(left_out, ceiling)), part=replace(part, sign=sign, ceiling=ceiling)
        )


def _sparse(frame: Inputs, x: Array, y: Array) -> Candidate | None:
    """A few terms of high degree, by forward selection (Blatman and Sudret, 2011)."""
    count = len(frame)
    sets = []
    for interactions, top in _SPARSE_DEGREES.items():
        affordable = [
            p for p in range(1, top + 1) if count_total_degree(count, p, interactions) <= _MOST_SPARSE_TERMS
        ]
        sets.append(total_degree(count, max(affordable, default=1), interactions))
    basis = steady_basis(frame.marginals, distinct(stack(sets))[0])
    points = (x - frame.mean) / frame.std
    try:
        polynomial, residuals = hierarchical_fit(basis, points, y)
    except np.linalg.LinAlgError:
        return None
    terms = polynomial.basis.terms
    if (
        len(x) < _RUNS_PER_SPARSE_TERM * len(terms)
        or not np.isfinite(residuals).all()
        or not (terms % STRIDE).any()
    ):
        return None
    return Candidate(y - residuals, polynomial=polynomial)
