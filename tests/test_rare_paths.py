"""What only an unusual model reaches, each against a closed form."""

import math
from dataclasses import replace

import numpy as np
import pytest

import pceq
from pceq.models import Assembly, Frame

NORMALS = [pceq.Parameter(f"x{k}", 0, sigma=1) for k in range(70)]


def test_a_costly_model_that_nothing_fits_is_sampled_and_says_so():
    def rough(**x):
        return math.sin(40 * sum(x.values()))

    study = pceq.Study(rough, NORMALS[:45], [pceq.KPC("y")])
    analysis = pceq.analyze(study, method=pceq.Adaptive(max_runs=4000))
    assert not analysis.converged and "no surrogate fits y" in analysis.warnings[0]
    assert analysis.model_runs <= 4000
    assert abs(analysis.kpcs["y"].std - 0.5**0.5) < analysis.error * 0.5**0.5 < 0.1


def test_an_interaction_is_found_among_more_variables_than_the_grid_pairs():
    def response(**x):
        return sum(x[f"x{k}"] for k in range(68)) + x["x68"] * x["x69"] * (3 + x["x68"])

    analysis = pceq.analyze(pceq.Study(response, NORMALS, [pceq.KPC("y")]))
    assert analysis.converged
    assert analysis.kpcs["y"].std == pytest.approx(math.sqrt(68 + 9 + 3), rel=0.005)


def pin(**callouts):
    seat = {"type": "plane", "at": [0, 0, 0], "normal": [0, 0, 1], "along": [1, 0, 0], "size": [100, 60]}
    post = {"type": "pin", "at": [0, 0, 0], "axis": [0, 0, 1], "length": 20, "diameter": 8}
    callouts = {key: {"zone": zone, "datums": ["seat"]} for key, zone in callouts.items()}
    lean = {"angle": ["base.seat", "base.post"], "about": [0, 1, 0]}
    ends = {
        name: {"point": "base.post", "at": [0, 0, z], "direction": [1, 0, 0]}
        for name, z in (("a", 0), ("b", 20))
    }
    return Assembly({"base": {"seat": seat, "post": post | callouts}}, outputs=ends | {"lean": lean})


def test_an_orientation_never_widens_the_tilt_that_the_position_allows():
    def rise(model, **zones):
        parameters = [pceq.Parameter(name, zone=zone) for name, zone in zones.items()]
        return (
            pceq.analyze(pceq.Study(model, parameters, [pceq.KPC("rise", expression="b - a")]))
            .kpcs["rise"]
            .std
        )

    both = pin(position="place", perpendicularity="square")
    # Each end of an axis scatters by zone / 6; under an orientation they do so in opposite directions.
    assert rise(pin(position="place"), place=0.3) == pytest.approx(math.sqrt(2) * 0.05)
    assert rise(both, place=0.3, square=0.06) == pytest.approx(2 * 0.01)
    assert rise(both, place=0.3, square=0.29) == pytest.approx(math.sqrt(2) * 0.05)


def post(diameter):
    return Frame(
        materials={"steel": {"E": 206e3}},
        sections={"bar": {"shape": "circle", "diameter": diameter}},
        nodes={"base": [0, 0], "top": [0, "size"]},
        members={"post": {"nodes": ["base", "top"], "material": "steel", "section": "bar"}},
        supports={"base": "fixed"},
        loads={"top": {"fx": 2.0}},
        outputs={"b": {"node": "top", "displacement": "ux"}},
    )


@pytest.mark.parametrize(
    ("build", "parameter"),
    [
        (lambda changed: post(10 + changed), pceq.Parameter("size", 500, tol=3)),
        (lambda changed: pin(**{("position", "runout")[changed]: "size"}), pceq.Parameter("size", zone=0.2)),
    ],
)
def test_the_store_tells_one_frame_or_assembly_from_another(build, parameter, tmp_path):
    def reused(changed):
        study = pceq.Study(build(changed), [parameter], [pceq.KPC("b")])
        stored = pceq.analyze(study, store=tmp_path / "runs.sqlite")
        assert stored.kpcs["b"].std == pytest.approx(pceq.analyze(study, store=False).kpcs["b"].std)
        return stored.reused_runs

    assert [reused(changed) > 0 for changed in (0, 0, 1)] == [False, True, False]


def test_curves_are_equal_however_their_limits_are_written():
    curve = pceq.Curve("force", axis=[0, 1, 2], usl=[[0, 1], [2, 3]])
    same = pceq.Curve("force", axis={"start": 0, "stop": 2, "points": 3}, usl=np.array([1, 2, 3]))
    assert len({curve, same}) == 1 and curve != replace(curve, usl=3)


@pytest.mark.parametrize("edge", [4.0, 4.3, 4.6])
def test_a_search_draws_back_from_nominals_at_which_the_model_fails(edge):
    def gap(size):
        return size + 0 * math.sqrt(edge - size)

    size = pceq.Parameter("size", 2, tol=0.15, nominal_range=(1, 5))
    most = pceq.Objective("gap", sense="max")
    study = pceq.Study(gap, [size], [pceq.KPC("gap", lsl=0)], pceq.Goal(min_cpk=1), objectives=[most])
    design = pceq.allocate(study)
    assert edge - 0.7 < design.nominals["size"] < edge - 2.7 * 0.05
    assert any("the model failed" in warning for warning in design.warnings)


def test_a_kpc_a_design_and_an_exploration_show_themselves(tmp_path):
    cost = pceq.costs.ReciprocalPower(1)
    size = pceq.Parameter("size", 2, tol=0.3, tol_range=(0.01, 1), cost=cost, nominal_range=(1, 3))
    study = pceq.Study(pceq.models.Expression({"y": "size"}), [size], [pceq.KPC("y", lsl=1.5, usl=2.5)])
    assert "1.667" in repr(pceq.analyze(study).kpcs["y"])
    assert "Cpk of 1.000" in repr(pceq.optimize(replace(study, goal=pceq.Goal(min_cpk=1)), designs=2).chosen)
    pceq.write_report(pceq.explore(study), tmp_path)
    assert (tmp_path / "trials.csv").read_text().split()[1:] == [f"{x},{x},True" for x in (1.5, 2.0, 2.5)]
    assert (tmp_path / "trials.png").exists()


@pytest.mark.parametrize("seed", range(2))
def test_a_design_beside_a_region_of_failures_is_run_itself(seed):
    def area(a, b):
        return a * b + 0 * math.sqrt(6 - a - b)

    free = {"tol_range": (0.02, 0.2), "cost": pceq.costs.ReciprocalPower(0.02), "nominal_range": (1, 5)}
    sides = [pceq.Parameter(name, 1.5, tol=0.1, **free) for name in "ab"]
    most = pceq.Objective("area", sense="max")
    study = pceq.Study(area, sides, [pceq.KPC("area", lsl=1)], pceq.Goal(min_cpk=1), objectives=[most])
    design = pceq.allocate(study, seed=seed)
    assert 6 - sum(design.nominals.values()) > 2.6 * math.hypot(*design.tolerances.values()) / 3
