"""`dataclasses.replace` gives what the constructor gives for the same changed arguments."""

import copy
import pickle
from dataclasses import asdict, replace

import pytest
from scipy import stats

import pceq
from pceq import KPC, Curve, Goal, Parameter, Process
from pceq.runs.fingerprint import fingerprint

DRILL = Process("drill", cost=1, tol_range=(0.05, 0.2))
REAM = Process("ream", cost=2, tol_range=(0.01, 0.02))
GRADED = Process("graded", cost=1, tol="5%")
COPIES = {
    "itself": lambda thing: thing,
    "replaced": replace,
    "deep copy": copy.deepcopy,
    "pickled": lambda thing: pickle.loads(pickle.dumps(thing)),
}
CHANGES = [
    (KPC, {"lsl": 0, "usl": 0.4}, {"usl": 0.6}, "target", 0.3),
    (KPC, {"lsl": 0, "usl": 0.4}, {"lsl": 1, "usl": 2}, "target", 1.5),
    (KPC, {"lsl": 0, "usl": 0.4}, {"usl": None}, "target", None),
    (KPC, {"lsl": 0, "usl": 0.4}, {"usl": 0.6, "target": 0.2}, "target", 0.2),
    (KPC, {"lsl": 0, "usl": 0.4, "target": 0.2}, {"usl": 0.6}, "target", 0.2),
    (Parameter, {"nominal": 9, "processes": [DRILL]}, {"processes": [REAM]}, "tol_range", (0.01, 0.02)),
    (Parameter, {"nominal": 9, "processes": [DRILL]}, {"processes": [REAM]}, "half_width", 0.02),
    (Parameter, {"nominal": 9, "processes": [DRILL]}, {"processes": ()}, "tol_range", None),
    (Parameter, {"nominal": 10, "processes": [GRADED]}, {"nominal": 20}, "tol_range", (1, 1)),
    (Parameter, {"zone": 0.1, "processes": [DRILL]}, {"processes": [REAM]}, "tol_range", (0.01, 0.02)),
    (
        Parameter,
        {"nominal": 9, "processes": [DRILL], "tol_range": (0.05, 0.2)},
        {"processes": [DRILL, REAM]},
        "tol_range",
        (0.05, 0.2),
    ),
    (
        Parameter,
        {"nominal": 2, "allowed_nominals": [1, 2]},
        {"allowed_nominals": [2, 3, 4]},
        "nominal_range",
        (2, 4),
    ),
    (
        Parameter,
        {"nominal": 2, "allowed_nominals": [1, 2, 3, 4], "nominal_range": (1, 2.5)},
        {"nominal_range": (2, 9)},
        "allowed_nominals",
        (2, 3, 4),
    ),
    (
        Parameter,
        {"nominal": 2, "allowed_nominals": [2, 3], "nominal_range": (1, 5)},
        {"allowed_nominals": [1, 4, 6]},
        "allowed_nominals",
        (1, 4),
    ),
    (Parameter, {"distribution": stats.norm(10, 1)}, {"distribution": stats.norm(20, 1)}, "nominal", 20),
    (Parameter, {"distribution": [1, 3]}, {"distribution": [5, 7]}, "centre", 6),
    (Parameter, {"distribution": [9, 11]}, {"processes": [GRADED]}, "tol_range", (0.5, 0.5)),
    (Parameter, {"nominal": 2, "distribution": [1, 3]}, {"distribution": [5, 7]}, "nominal", 2),
]


@pytest.mark.parametrize("copied", COPIES)
@pytest.mark.parametrize(("kind", "stated", "change", "key", "expected"), CHANGES)
def test_a_derived_value_follows_its_source(kind, stated, change, key, expected, copied):
    changed = replace(COPIES[copied](kind("x", **stated)), **change)
    assert getattr(changed, key) == pytest.approx(expected)
    assert changed == kind("x", **stated | change)


def test_a_derived_value_reads_as_a_plain_one_and_may_be_stated_elsewhere():
    gap = KPC("gap", lsl=0, usl=0.4)
    assert type(gap.target) is float
    assert asdict(gap)["target"] == 0.2
    assert gap == KPC("gap", lsl=0, usl=0.4, target=0.2)
    assert KPC("other", lsl=0, usl=1, target=gap.target).target == 0.2


def test_a_value_that_is_still_needed_outlives_its_source():
    assert replace(KPC("gap", lsl=0, usl=0.4, loss_coefficient=1), usl=None).target == 0.2
    assert replace(Parameter("x", distribution=[1, 3]), distribution="normal", tol=0.1).nominal == 2
    drilled = Parameter("x", 9, processes=[DRILL])
    assert replace(drilled, processes=(), cost=pceq.costs.Log()).tol_range == (0.05, 0.2)


def test_resizing_keeps_a_nominal_that_was_the_mean():
    """A band that is off centre moves the mean of the resized distribution, but not the drawing's size."""
    measured = Parameter("x", distribution=[1, 3], tol=(0, 2))
    wider = measured.resized(2)
    assert (wider.nominal, wider.law.mean) == (2, pytest.approx(1))


def test_a_graded_process_follows_a_new_nominal_but_not_a_condition():
    load = Parameter("load", 10, processes=[GRADED])
    study = pceq.Study(lambda load: load, [load], [KPC("y")], conditions={"idle": {"load": 0}})
    assert study.with_tolerances({}, {"load": 20}).parameters[0].tol_range == (1, 1)
    assert study.parameters_in("idle")[0].tol_range == (0.5, 0.5)


def test_the_other_frozen_objects_keep_nothing_of_their_old_values():
    curve = replace(Curve("force", axis=[0, 1], lsl=0, usl=4), usl=6)
    assert curve.columns[-1].target == pytest.approx(3)
    assert replace(Goal(min_cpk=1), min_cpk=None, max_cost=3) == Goal(max_cost=3)
    assert replace(DRILL, tol_range=None, tol=0.1).holds(9) == (0.1, 0.1)
    study = pceq.Study(lambda x: x, [Parameter("x", 1, sigma=1)], [KPC("y")])
    changed = replace(study, model=lambda x: 2 * x, parameters=[Parameter("x", 5, sigma=3)])
    result = pceq.analyze(changed).kpcs["y"]
    assert (result.mean, result.std) == pytest.approx((10, 6))


def test_stored_runs_do_not_depend_on_whether_a_value_was_derived():
    def reading(kpc):
        return fingerprint(pceq.models.Function(lambda x: x - kpc.target))

    assert reading(KPC("y", lsl=0, usl=4)) == reading(KPC("y", lsl=0, usl=4, target=2.0))
    assert reading(KPC("y", lsl=0, usl=4)) != reading(KPC("y", lsl=0, usl=4, target=1.0))
