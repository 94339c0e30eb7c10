"""The marginal likelihood of a Gaussian process, which the regression and the Kriging both maximise.

The equations are those of Rasmussen and Williams (2006), section 5.4.
"""

from collections.abc import Callable

import numpy as np

from pceq.arrays import Array

#: Cholesky's factor needs this share of the largest variance on the diagonal, in double precision.
_JITTER = 1e-13
#: Where the factor still fails, the jitter grows by this factor at a time.
_JITTER_GROWTH = 30
#: Hyperparameters need only be roughly right, so their search stops early and gives up on a poor line.
_TOLERANCE = 1e-5
_MOST_LINE_STEPS = 8


def inverted(covariance: Array) -> tuple[Array, float]:
    """The inverse of a covariance matrix, and the log of its determinant."""
    from scipy.linalg import lapack

    size = len(covariance)
    jitter = _JITTER * covariance.diagonal().max()
    while True:
        factor, failed = lapack.dpotrf(covariance + jitter * np.eye(size), lower=True, overwrite_a=True)
        if not failed:
            break
        jitter *= _JITTER_GROWTH
    log_determinant = 2 * float(np.log(factor.diagonal()).sum())
    lower = lapack.dpotri(factor, lower=True, overwrite_c=True)[0]
    inverse = lower + lower.T
    inverse[np.diag_indices(size)] /= 2
    return inverse, log_determinant


def deviance(covariance: Array, values: Array) -> tuple[float, Array]:
    """(yᵀK⁻¹y + log |K|) / 2, averaged over the columns y of `values`; and its gradient by K."""
    inverse, log_determinant = inverted(covariance)
    weights = inverse @ values
    count = values.shape[1]
    misfit = float(np.einsum("nm,nm->", weights, values)) / count
    return (misfit + log_determinant) / 2, (inverse - weights @ weights.T / count) / 2


def left_out_residuals(covariance: Array, inverse: Array, values: Array) -> tuple[Array, Array]:
    """The weights α = K⁻¹y, and each run's residual when it is left out: αᵢ / (K⁻¹)ᵢᵢ."""
    weights = inverse @ values
    # The matrix is ill-conditioned, so the solution gets one step of iterative refinement.
    weights += inverse @ (values - covariance @ weights)
    return weights, (weights.T / inverse.diagonal()).T


def minimised(
    objective: Callable[[Array], tuple[float, Array]], start: Array, bounds: Array, steps: int
) -> tuple[Array, float]:
    """Hyperparameters a few quasi-Newton steps from `start`, and their objective."""
    from scipy.optimize import minimize

    options = {"maxfun": steps, "maxiter": steps, "ftol": _TOLERANCE, "maxls": _MOST_LINE_STEPS}
    start = np.clip(start, *bounds.T)
    found = minimize(objective, start, jac=True, bounds=bounds, method="L-BFGS-B", options=options)
    return found.x, float(found.fun)
