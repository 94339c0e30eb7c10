"""The hyperplane behind which a response steps. A sharp step has no gradient, so it is found in two ways."""

import numpy as np
from scipy.special import expit

from pceq.arrays import TINY, Array

#: A sigmoid this steep is a step for every run. A gate that has been drawn between its sides is given twice
#: this length, which tells it from a guess of length 1.
SHARP = 50.0
#: The sigmoid begins as wide as a third of σ, so that runs on both sides pull on it.
_FIRST_STEEPNESS = 3
#: The iterations of Levenberg and Marquardt's method, and its damping: at first, after a step that gains,
#: after one that does not, and where it gives up.
_SIGMOID_STEPS = 25
_FIRST_DAMPING = 0.1
_EASING = 0.3
_STIFFENING = 8
_MOST_DAMPING = 1e3
_TINY_SQUARE = 1e-12
#: Newton's iterations for the logistic regression, and the lengths of each step that are tried.
_NEWTON_STEPS = 60
_STEP_LENGTHS = (4, 2, 1, 0.3, 0.05)
_NEWTON_RIDGE = 1e-13
#: They stop when the loss falls by less than this share, or is so small that the sides are clearly apart.
_LEAST_GAIN = 1e-3
_SEPARATED = 0.05


def fitted_step(affine: Array, whitening: Array, residual: Array, guess: Array) -> tuple[float, Array]:
    """A step's height and unit gate, by least squares on a sigmoid, from the whitened `residual`."""

    def fitted(gate: Array) -> tuple[float, Array, Array, Array]:
        sigmoid = expit(affine @ gate)
        whitened = whitening @ sigmoid
        height = float(whitened @ residual / (whitened @ whitened + _TINY_SQUARE))
        return height, residual - height * whitened, sigmoid, whitened

    gate = _FIRST_STEEPNESS * guess
    damping = _FIRST_DAMPING
    height, left, sigmoid, whitened = fitted(gate)
    for _ in range(_SIGMOID_STEPS):
        jacobian = whitening @ (affine * (height * sigmoid * (1 - sigmoid))[:, None])
        # The height follows the gate, so what it can take up is projected out.
        jacobian -= np.outer(whitened, whitened @ jacobian / (whitened @ whitened + _TINY_SQUARE))
        normal = jacobian.T @ jacobian
        ridge = (damping * np.trace(normal) / len(gate) + _TINY_SQUARE) * np.eye(len(gate))
        trial = gate + np.linalg.solve(normal + ridge, jacobian.T @ left)
        found = fitted(trial)
        if found[1] @ found[1] < left @ left:
            gate = trial
            height, left, sigmoid, whitened = found
            damping *= _EASING
        else:
            damping *= _STIFFENING
        if np.linalg.norm(gate) > SHARP or damping > _MOST_DAMPING:
            break
    return height, gate / np.linalg.norm(gate)


def separating_gate(affine: Array, inside: Array) -> Array:
    """A hyperplane between two sets of points, by logistic regression, which tends to the widest margin."""
    signed = affine * np.where(inside, 1, -1)[:, None]
    gate = np.zeros(affine.shape[1])
    loss = np.log(2) * len(affine)
    for _ in range(_NEWTON_STEPS):
        wrong = expit(-signed @ gate)
        hessian = (signed * (wrong * (1 - wrong))[:, None]).T @ signed + _NEWTON_RIDGE * np.eye(len(gate))
        trials = gate + np.outer(_STEP_LENGTHS, np.linalg.solve(hessian, signed.T @ wrong))
        losses = np.logaddexp(0, -trials @ signed.T).sum(axis=1)
        if losses.min() > loss * (1 - _LEAST_GAIN):
            break
        gate = trials[losses.argmin()]
        loss = losses.min()
        if loss < _SEPARATED:
            break
    return 2 * SHARP * gate / (np.linalg.norm(gate) + TINY)
