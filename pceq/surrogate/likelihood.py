"""The marginal likelihood of a Gaussian process, which the regression and the Kriging both maximise."""

from collections.abc import Callable

import numpy as np

from pceq.arrays import Array

#: Of the largest variance: what Cholesky's factor needs in double precision.
_JITTER = 1e-13


def inverted(covariance: Array) -> tuple[Array, float]:
    """The inverse of a covariance matrix, and the log of its determinant."""
    from scipy.linalg import lapack

    size, jitter = len(covariance), _JITTER * covariance.diagonal().max()
    while True:
        factor, failed = lapack.dpotrf(covariance + jitter * np.eye(size), lower=True, overwrite_a=True)
        if not failed:
            break
        jitter *= 30
    log_determinant = 2 * float(np.log(factor.diagonal()).sum())
    inverse = lapack.dpotri(factor, lower=True, overwrite_c=True)[0]
    inverse = inverse + inverse.T
    inverse[np.diag_indices(size)] /= 2
    return inverse, log_determinant


def deviance(covariance: Array, values: Array) -> tuple[float, Array]:
    """Less the log likelihood of (n, m) values, a column on average; and its gradient by the covariance."""
    inverse, log_determinant = inverted(covariance)
    weights, count = inverse @ values, values.shape[1]
    fit = float(np.einsum("nm,nm->", weights, values)) / count
    return (fit + log_determinant) / 2, (inverse - weights @ weights.T / count) / 2


def minimised(
    objective: Callable[[Array], tuple[float, Array]], start: Array, bounds: Array, steps: int
) -> tuple[Array, float]:
    """Hyperparameters a few quasi-Newton steps from `start`, and their objective. Rough is good enough."""
    from scipy.optimize import minimize

    options = {"maxfun": steps, "maxiter": steps, "ftol": 1e-5, "maxls": 8}
    found = minimize(
        objective, np.clip(start, *bounds.T), jac=True, bounds=bounds, method="L-BFGS-B", options=options
    )
    return found.x, float(found.fun)
