"""How each input's distribution and band follow from the tolerance and the nominal of its parameter."""

from dataclasses import dataclass

import numpy as np

from pceq.arrays import Array
from pceq.study.inputs import Inputs
from pceq.study.parameter import Parameter
from pceq.study.study import Study


@dataclass(frozen=True)
class Affine:
    """(d,) each: where an input is, and how wide, from the half-width h and the nominal n of its parameter.

    The place is `place` + `place_per_tol` · h + `place_per_nominal` · n; the width is `width` +
    `width_per_tol` · h.
    """

    place: Array
    place_per_tol: Array
    place_per_nominal: Array
    width: Array
    width_per_tol: Array


@dataclass(frozen=True)
class Links:
    """The inputs that vary, or differ between designs, with their shapes held as they are at one design."""

    inputs: Inputs
    #: (d,): the parameter that each input follows.
    owner: Array
    #: Their means and σ; and the middles and half-widths of their bands.
    distribution: Affine
    band: Affine


def link(study: Study, parameters: list[Parameter], h: Array, n: Array, sized: Array, moved: Array) -> Links:
    """`parameters` have the half-widths `h` and the nominals `n`. `sized` and `moved` are the free ones."""
    auxiliaries = study.adapter.auxiliaries if study.adapter else ()
    column_of = {parameter.name: column for column, parameter in enumerate(parameters)}
    every = study.inputs_of(parameters, np.arange(len(parameters) + len(auxiliaries)))
    owner = np.array([*range(len(parameters)), *(column_of.get(each.owner, 0) for each in auxiliaries)])
    h = h[owner]
    n = n[owner]

    # A zone is a constant that equals its own tolerance. Any other parameter's drift and σ scale with that.
    is_zone = np.array([p.zone is not None for p in parameters] + [False] * len(auxiliaries))
    shift = np.array([p.shift for p in parameters] + [0] * len(auxiliaries))
    divisor = np.where(h > 0, h, np.inf)
    mean_per_tol = is_zone + (every.mean - every.centre - shift) / divisor
    std_per_tol = every.std / divisor
    middle_per_tol = is_zone.astype(float)
    half_width_per_tol = (~is_zone).astype(float)
    per_nominal = np.ones(len(owner))
    for row, each in enumerate(auxiliaries, len(parameters)):
        follows = float(each.owner in column_of)
        mean_per_tol[row] = middle_per_tol[row] = follows * each.mean_per_tol
        std_per_tol[row] = follows * each.std_per_tol
        half_width_per_tol[row] = every.half_width[row] / (every.std[row] or 1) * std_per_tol[row]
        per_nominal[row] = follows * each.mean_per_nominal

    follows_tol = (mean_per_tol != 0) | (middle_per_tol != 0) | (std_per_tol != 0)
    follows_nominal = np.isin(owner, moved) & (per_nominal != 0)
    is_free = np.isin(owner, np.append(sized, moved))
    columns = np.flatnonzero((every.std > 0) | (is_free & (follows_tol | follows_nominal)))

    def affine(place: Array, place_per_tol: Array, width: Array, width_per_tol: Array) -> Affine:
        at_zero = place - place_per_tol * h - per_nominal * n
        parts = (at_zero, place_per_tol, per_nominal, width - width_per_tol * h, width_per_tol)
        return Affine(*(part[columns] for part in parts))

    return Links(
        study.inputs_of(parameters, columns),
        owner[columns],
        affine(every.mean, mean_per_tol, every.std, std_per_tol),
        affine(every.centre, middle_per_tol, every.half_width * ~is_zone, half_width_per_tol),
    )
