"""A numpy scalar goes wherever a number does, and gives what Python's own number gives."""

import json
import tomllib
from dataclasses import replace
from importlib.resources import files

import numpy as np
import pytest

import pceq
from pceq import KPC, Curve, Goal, Parameter, Process, costs

# Every number here is exact in single precision.
KINDS = {
    "64 bits": lambda x: np.int64(x) if isinstance(x, int) else np.float64(x),
    "32 bits": lambda x: np.int32(x) if isinstance(x, int) else np.float32(x),
}
each_kind = pytest.mark.parametrize("n", KINDS.values(), ids=KINDS)


def plain(x):
    return x


def study(n):
    drill = Process("drill", cost=costs.ReciprocalPower(n(1), n(2), n(0.5)), tol_range=(n(0.125), n(1)))
    ream = Process("ream", cost=n(300), tol=n(0.0625))
    ranges = {"tol_range": (n(0.125), n(1)), "nominal_range": (n(8), n(10))}
    parameters = [
        Parameter("a", n(10), tol=n(0.25), cp=n(2), shift=n(0.03125), processes=[drill, ream]),
        Parameter("b", n(9), sigma=n(0.125), cost=costs.Log(n(1)), step=n(0.03125), **ranges),
        Parameter("c", n(0), tol=(n(-0.125), n(0.25)), distribution="beta", shape=(n(2), n(3))),
    ]
    return pceq.Study(
        pceq.models.Expression({"y": "a - b + k * c"}, values={"k": n(0.5)}),
        parameters,
        [KPC("y", lsl=n(0), usl=n(2), target=n(1), loss_coefficient=n(2), reject_cost=n(3))],
        Goal(min_yield=n(0.984375)),
        constraints=[pceq.Constraint("b", min=n(1))],
    )


def one_part(n):
    part = Parameter("a", n(1), tol_range=(n(0.125), n(2)), cost=costs.Log(n(1)))
    return pceq.Study(lambda a: a, [part], [KPC("y", lsl=n(0), usl=n(2))], Goal(min_yield=n(0.984375)))


CALLS = {
    "analyze": lambda n: pceq.analyze(study(n), seed=n(3), jobs=n(1)),
    "Adaptive": lambda n: pceq.analyze(study(n), method=pceq.Adaptive(accuracy=n(0.125), max_runs=n(99))),
    "SparseGrid": lambda n: pceq.analyze(study(n), method=pceq.SparseGrid(n(2), levels={"a": n(1)})),
    "TensorGrid": lambda n: pceq.analyze(study(n), method=pceq.TensorGrid(n(2))),
    "Regression": lambda n: pceq.analyze(study(n), method=pceq.Regression(n(1), runs=n(20))),
    "MonteCarlo": lambda n: pceq.analyze(study(n), method=pceq.MonteCarlo(n(64))),
    "WorstCase": lambda n: pceq.analyze(study(n), method=pceq.WorstCase(max_runs=n(99))),
    "what_if": lambda n: pceq.analyze(study(n)).what_if({"a": n(0.125)}, {"b": n(9.25)}),
    "validate": lambda n: pceq.validate(study(n), samples=n(200), tolerance=n(0.125)),
    "allocate": lambda n: pceq.allocate(one_part(n), method="ellipsoid", seed=n(1)),
    "optimize": lambda n: pceq.optimize(one_part(n), designs=n(2), population=n(8), generations=n(2)),
    "explore": lambda n: pceq.explore(study(n), levels=n(3)),
    "capability": lambda n: pceq.capability(
        [1, 3, 2, 4, 2, 5], lsl=n(-5), usl=n(10.5), target=n(2), subgroups=n(2), confidence=n(0.875)
    ),
}


def figures(result):
    return json.dumps(result.to_dict())


@pytest.mark.parametrize("call", CALLS)
def test_a_verb_gives_the_same_figures(call):
    assert figures(CALLS[call](KINDS["32 bits"])) == figures(CALLS[call](plain))


@pytest.mark.parametrize("n", [*KINDS.values(), np.array], ids=[*KINDS, "no axes"])
def test_stated_objects_hold_pythons_own_numbers(n):
    assert Process("ream", cost=n(3), tol=n(0.5)).curve(0.5) == 3
    assert type(Goal(min_cpk={"y": n(1.5)}).min_cpk["y"]) is float
    assert type(Curve("f", axis=[0, 1], usl=n(2), reject_cost=n(3)).reject_cost) is int
    assert Parameter("x", zone=n(0.5), tilt=np.False_).tilt is False
    assert repr(study(n).parameters) == repr(study(plain).parameters)
    assert repr(study(n).kpcs) == repr(study(plain).kpcs)


def test_a_revision_may_be_a_numpy_integer():
    assert replace(study(plain), title_block={"revision": np.int64(3)}).title_block == {"revision": "3"}


def converted(data, n):
    """With every number as `n` of the nearest one in single precision."""
    if isinstance(data, dict):
        return {key: converted(item, n) for key, item in data.items()}
    if isinstance(data, list):
        return [converted(item, n) for item in data]
    if type(data) is float:
        return n(float(np.float32(data)))
    return n(data) if type(data) is int else data


@each_kind
@pytest.mark.parametrize("kind", ["assembly", "frame", "loop", "stations"])
def test_a_model_takes_them_in_its_description(kind, n):
    starter = tomllib.loads((files("pceq.cli") / f"starter_studies/{kind}/study.toml").read_text("utf-8"))
    keys = {key: value for key, value in starter["model"].items() if key != "type"}
    point = {name: stated.get("nominal", 0) + 0.125 for name, stated in starter["parameters"].items()}
    built = getattr(pceq.models, kind.title())
    assert built(**converted(keys, n))(**point) == built(**converted(keys, plain))(**point)
