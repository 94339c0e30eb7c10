"""Where a response changes branch: kinks as hinging hyperplanes (Breiman, 1993), and steps.

A contact, a stop or a smaller-of-two is smooth on each side of a surface that lies in no axis's direction. A
stationary kernel needs hundreds of runs to follow that; a hyperplane needs a few more than there are
variables. This module only finds the branches. The Kriging then fits, and bends, each one.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import expit

from pceq.arrays import Array

_MOST_PIECES, _RESTARTED_PIECES = 8, 4
_TRIED = 3  # of the best first guesses at a kink; one fewer at a step
_GUESSES = 96


@dataclass(frozen=True)
class Branches:
    """Pieces that each add a linear function of (1, x) where they are active; `planes` is (pieces, d + 1).

    Of the pieces in one `unit`, the one whose value times its `sign` is greatest is active, if that is
    positive. A piece of sign 0 is a step instead, active where its row of `gates` is positive.
    """

    planes: Array
    gates: Array
    unit: Array
    sign: Array

    @classmethod
    def none(cls, dimensions: int) -> "Branches":
        return cls(
            np.zeros((0, dimensions + 1)), np.zeros((0, dimensions + 1)), np.zeros(0, dtype=int), np.zeros(0)
        )

    def __len__(self) -> int:
        return len(self.unit)

    def active(self, affine: Array, values: Array | None = None) -> Array:
        """(n, pieces), at (n, d + 1) points. `values` stands for the planes', where those have been bent."""
        heights = (self.planes @ affine.T if values is None else values.T) * self.sign[:, None]
        active = heights > 0
        for members in self._rivals:
            active[members] &= heights[members] == heights[members].max(axis=0)
        if not self.sign.all():
            active[self.sign == 0] = self.gates[self.sign == 0] @ affine.T > 0
        return active.T

    @property
    def _rivals(self) -> list[list[int]]:
        units: dict[int, list[int]] = {}
        for piece, unit in enumerate(self.unit.tolist()):
            units.setdefault(unit, []).append(piece)
        return [members for members in units.values() if len(members) > 1]

    def added(
        self, plane: Array, sign: float, unit: int | None = None, gate: Array | None = None
    ) -> "Branches":
        return Branches(
            np.vstack([self.planes, plane]),
            np.vstack([self.gates, 0 * plane if gate is None else gate]),
            np.append(self.unit, self.unit.max(initial=-1) + 1 if unit is None else unit),
            np.append(self.sign, sign),
        )

    def without(self, piece: int) -> "Branches":
        return Branches(*(np.delete(part, piece, axis=0) for part in vars(self).values()))

    def moved(self, offset: Array, ratio: Array, gain: float) -> "Branches":
        """The same for new variables, where old = offset + ratio · new, and values `gain` times as large."""
        planes, gates = (
            np.column_stack([rows[:, 0] + rows[:, 1:] @ offset, rows[:, 1:] * ratio])
            for rows in (self.planes, self.gates)
        )
        return replace(self, planes=gain * planes, gates=gates)


def find_branches(x: Array, y: Array, start: Branches, rng: np.random.Generator) -> Branches:
    """The branches of greatest evidence in standardised runs, grown both from none and from `start`."""
    search = _Search(x, y, rng)
    fits = [search.grown(search.fitted(start), _MOST_PIECES)]
    if len(start):  # an early guess can be a local optimum; many pieces are rather facets of something round
        fits.append(search.grown(search.fitted(Branches.none(x.shape[1])), _RESTARTED_PIECES))
    return min(fits, key=lambda fit: fit.deviance).branches


@dataclass(frozen=True)
class _Fitted:
    branches: Branches
    #: Less twice the log evidence, and the whitened residual.
    deviance: float
    residual: Array


class _Search:
    """Least squares that discount what a gently curved function could explain."""

    def __init__(self, x: Array, y: Array, rng: np.random.Generator) -> None:
        self.x, self.y, self.rng = x, y, rng
        self.affine = np.column_stack([np.ones(len(x)), x])
        near = x @ x.T / x.shape[1]
        curved = near**2 + 0.03 * near**3 + 0.02 * np.diag(1 + near.diagonal() ** 3 / 4)
        white = solve_triangular(np.linalg.cholesky(curved), np.eye(len(x)), lower=True)
        frame = np.linalg.qr(white @ self.affine)[0]
        self.white = white - frame @ (frame.T @ white)
        self.precision = self.white.T @ self.white
        self.target, self.freedom = self.white @ y, len(x) - self.affine.shape[1]

    def _solved(self, branches: Branches, active: Array, variance: float) -> _Fitted:
        """The planes for these active pieces; `variance` is the residual's, which sets the ridge."""
        size = self.affine.shape[1]
        design = self.white @ (active[:, :, None] * self.affine[:, None]).reshape(len(active), -1)
        # A step is mostly a constant; a kink's slope is about that of the response.
        prior = np.where((branches.sign == 0)[:, None] & (np.arange(size) > 0), 0.1, 1.0).ravel()
        prior[::size] = 4.0
        normal = (design * prior).T @ (design * prior) + variance * np.eye(len(prior))
        unit = np.linalg.solve(normal, prior * (design.T @ self.target))
        branches = replace(branches, planes=(prior * unit).reshape(-1, size))
        residual = self._residual(branches)
        left = self._variance(residual) + variance * (unit @ unit) / self.freedom
        # Occam's factor for the planes, and a charge for having searched for each piece and each gate.
        occam = np.linalg.slogdet(normal / variance)[1]
        searched = np.log(len(active)) * (2 * len(branches) + size * (branches.sign == 0).sum())
        return _Fitted(branches, self.freedom * np.log(left) + occam + searched, residual)

    def _variance(self, residual: Array) -> float:
        return float(residual @ residual) / self.freedom + 1e-10

    def fitted(self, branches: Branches, steps: int = 16) -> _Fitted:
        """Alternate between the planes and which piece each run belongs to."""
        if not len(branches):
            return _Fitted(branches, self.freedom * np.log(self._variance(self.target)), self.target)
        best, misses, active = None, 0, np.zeros(0)
        for _ in range(steps):
            branches = self._regated(branches)
            before, active = active, branches.active(self.affine)
            if misses and np.array_equal(before, active):
                break
            fit = self._solved(branches, active, self._variance(self._residual(branches)))
            misses += best is not None and fit.deviance > best.deviance - 0.5
            if best is None or fit.deviance < best.deviance:
                best = fit
            if misses == 2:
                break
            branches = fit.branches
        assert best is not None
        return best

    def _regated(self, branches: Branches) -> Branches:
        """Put each run on the side of each step that explains it, and draw the gates between the sides."""
        for piece in np.flatnonzero(branches.sign == 0):
            inside, height = self.affine @ branches.gates[piece] > 0, self.affine @ branches.planes[piece]
            pull, before = self.white.T @ self._residual(branches), inside.copy()
            # One run at a time, since each run on the wrong side makes its neighbours look wrong too.
            for _ in range(len(inside) // 4):
                change = np.where(inside, -height, height)
                gains = 2 * change * pull - change**2 * self.precision.diagonal()
                if gains[run := int(gains.argmax())] <= 0:
                    break
                inside[run], pull = not inside[run], pull - change[run] * self.precision[run]
            if (inside != before).any() or np.linalg.norm(branches.gates[piece]) < _DRAWN:
                gates = branches.gates.copy()
                gates[piece] = _separating(self.affine, inside)
                branches = replace(branches, gates=gates)
        return branches

    def _residual(self, branches: Branches) -> Array:
        values = (branches.active(self.affine) * (self.affine @ branches.planes.T)).sum(axis=1)
        return self.target - self.white @ values

    def _guesses(self, residual: Array) -> Array:
        """(guesses, d + 1) hyperplanes that the residual points to."""
        x, pull = self.x, self.white.T @ residual
        pull /= np.abs(pull).max() + 1e-300
        worst = np.argsort(-np.abs(pull))[:8]
        bends = np.linalg.eigh((x * pull[:, None]).T @ x)[1].T[[0, -1]]
        plain = self.y - self.affine @ (slope := np.linalg.lstsq(self.affine, self.y)[0])
        tails = [(np.maximum(way * part, 0) ** 2) @ x for way in (1, -1) for part in (pull, plain)]
        curvature = np.linalg.eigh((x * plain[:, None]).T @ x)[1].T[[0, -1]]
        leads = np.vstack([slope[1:], bends, curvature, tails, x[worst], np.eye(x.shape[1])])
        leads /= np.linalg.norm(leads, axis=1, keepdims=True) + 1e-300
        picks = self.rng.integers(len(leads), size=(2, _GUESSES))
        directions = np.vstack(
            [leads, leads[picks[0]] + self.rng.normal(0, 0.7, (_GUESSES, 1)) * leads[picks[1]]]
        )
        directions = directions[np.linalg.norm(directions, axis=1) > 1e-6]
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        levels = np.quantile(x @ directions.T, [0.04, 0.15, 0.35, 0.5, 0.65, 0.85, 0.96], axis=0)
        planes = np.column_stack([-levels.ravel(), np.tile(directions, (len(levels), 1))])
        return planes * np.where(planes[:, :1] > 0, -1, 1)  # the smaller side is the one that differs

    def _sigmoid(self, residual: Array, guess: Array) -> tuple[float, Array]:
        """A step's height and gate, by Levenberg–Marquardt on a sigmoid: a sharp step has no gradient."""

        def fitted(gate: Array) -> tuple[float, Array, Array, Array]:
            shape = expit(self.affine @ gate)
            white = self.white @ shape
            size = float(white @ residual / (white @ white + 1e-12))
            return size, residual - size * white, shape, white

        gate, damping = 3 * guess, 0.1
        size, left, shape, white = fitted(gate)
        for _ in range(25):
            slopes = self.white @ (self.affine * (size * shape * (1 - shape))[:, None])
            slopes -= np.outer(white, white @ slopes / (white @ white + 1e-12))
            normal = slopes.T @ slopes
            ridge = (damping * np.trace(normal) / len(gate) + 1e-12) * np.eye(len(gate))
            trial = gate + np.linalg.solve(normal + ridge, slopes.T @ left)
            found = fitted(trial)
            if better := found[1] @ found[1] < left @ left:
                gate, (size, left, shape, white) = trial, found
            damping *= 0.3 if better else 8
            if np.linalg.norm(gate) > _DRAWN or damping > 1e3:
                break
        return size, gate / np.linalg.norm(gate)

    def _candidates(self, fit: _Fitted) -> list[Branches]:
        guesses, branches, found = self._guesses(fit.residual), fit.branches, []
        heights = self.affine @ guesses.T
        for step, shapes in enumerate((np.maximum(heights, 0), heights > 0)):
            white = self.white @ shapes
            sizes = fit.residual @ white / ((white**2).sum(axis=0) + 1e-9)
            gains = sizes * (fit.residual @ white)
            for _ in range(_TRIED - step):
                best = int(gains.argmax())
                gains[np.abs(guesses[:, 1:] @ guesses[best, 1:]) > 0.9] = -1
                plane, sign = sizes[best] * guesses[best], float(np.sign(sizes[best]) or 1)
                if step:
                    size, gate = self._sigmoid(fit.residual, guesses[best])
                    found.append(branches.added(size * np.eye(len(plane))[0], 0, gate=gate))
                    continue
                found.append(branches.added(plane, sign))
                for unit in set(branches.unit[branches.sign == sign].tolist()):
                    # As one more rival in a minimum, it starts from the piece that it most often displaces.
                    beneath = (branches.active(self.affine) & (branches.unit == unit))[heights[:, best] > 0]
                    under = beneath.mean(axis=0) > 0.5 if len(beneath) else np.zeros(len(branches))
                    found.append(branches.added(plane + under @ branches.planes, sign, unit))
        return found

    def grown(self, fit: _Fitted, most: int) -> _Fitted:
        """Add the best piece while the evidence rises, and drop any that others have made idle."""
        size = self.affine.shape[1]
        for _ in range(_MOST_PIECES):
            if (
                len(fit.branches) >= min(most, self.freedom // (size + 2))
                or self._variance(fit.residual) < 1e-9
            ):
                break
            trials = sorted(
                (self.fitted(each, 3) for each in self._candidates(fit)), key=lambda t: t.deviance
            )
            best = min(
                (self.fitted(trial.branches) for trial in trials[:2]), key=lambda trial: trial.deviance
            )
            if best.deviance >= fit.deviance:
                break
            fit = best
        for piece in reversed(range(len(fit.branches))):
            if (trial := self.fitted(fit.branches.without(piece), 3)).deviance < fit.deviance:
                fit = trial
        return fit


_DRAWN = 50.0  # the length given to a gate that has been drawn between its sides, which tells it from a guess


def _separating(affine: Array, inside: Array) -> Array:
    """A hyperplane between two sets of points: logistic regression, which tends to the widest margin."""
    signed, gate = affine * np.where(inside, 1, -1)[:, None], np.zeros(affine.shape[1])
    loss = np.log(2) * len(affine)
    for _ in range(60):
        wrong = expit(-signed @ gate)
        curvature = (signed * (wrong * (1 - wrong))[:, None]).T @ signed + 1e-13 * np.eye(len(gate))
        trials = gate + np.outer([4, 2, 1, 0.3, 0.05], np.linalg.solve(curvature, signed.T @ wrong))
        losses = np.logaddexp(0, -trials @ signed.T).sum(axis=1)
        if losses.min() > loss * (1 - 1e-3):
            break
        gate, loss = trials[losses.argmin()], losses.min()
        if loss < 0.05:
            break
    return 2 * _DRAWN * gate / (np.linalg.norm(gate) + 1e-300)
