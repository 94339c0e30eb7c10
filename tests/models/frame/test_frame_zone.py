"""The minimum deformation zone: Barari's vehicle frame, closed forms and a general optimiser."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from pceq.files.source import load_object
from pceq.models import Frame
from pceq.models.frame.zone import fit

VEHICLE = load_object("model.py:loaded", Path(__file__).parents[3] / "studies" / "vehicle_frame", "model")
POINT = {"load": 8696, "radius": 60, "modulus": 206e3}


def test_bararis_vehicle_frame():
    solved = VEHICLE.solve(**POINT)
    zone = solved.deformation_zone(6)
    published = {1: 0.82, 3: 0.76, 5: 2.60, 7: 2.50, 11: 4.43, 13: 5.35, 17: 5.68, 19: 5.27}
    assert {n: 6 - zone.nodes_before[str(n)] for n in published} == pytest.approx(published, abs=0.006)
    assert zone.tolerances_before["1"] == pytest.approx(0.82, abs=0.005)
    assert zone.deviation_after == pytest.approx(0.309, abs=5e-4)
    assert min(zone.tolerances_after.values()) == pytest.approx(5.69, abs=0.005)
    for name, position in solved.positions.items():
        left = solved.displacements[name][:3] - zone.translation - np.cross(zone.rotation, position)
        assert np.linalg.norm(left) == pytest.approx(zone.nodes_after[name])
    outputs = VEHICLE(**POINT)
    assert outputs["deviation_after"] == pytest.approx(0.309, abs=5e-4)
    assert outputs["tolerance_before"] == pytest.approx(0.76, abs=0.006)


def test_the_zone_of_an_arc_is_half_its_rise():
    model = Frame(
        materials={"m": {"E": 1}},
        sections={"s": {"A": 1, "Iz": 1}},
        nodes={i: [i, 0] for i in range(5)},
        members={i: {"nodes": [i - 1, i], "material": "m", "section": "s"} for i in range(1, 5)},
        supports={0: "fixed"},
        loads={4: {"mz": "m"}},
        zone={"budget": 10, "safety_factor": "safety"},
        outputs={
            "after": {"zone": "deviation"},
            "before": {"zone": "deviation", "fit": False},
            "quarter": {"zone": "deviation", "node": 1},
            "kept": {"zone": "tolerance", "member": 2},
            "kept_before": {"zone": "tolerance", "member": 2, "fit": False},
        },
    )
    done = model.evaluate({"m": np.array([1, 0, -2, 1.0]), "safety": np.array([2, 2, 1, 0.5])})
    expected = [[1, 0, 2], [8, 0, 16], [0.5, 0, 1], [4.5, 5, 8], [4, 5, 6]]
    assert_allclose(np.array(list(done.outputs.values()))[:, :3], expected, atol=1e-7)
    assert list(done.failures) == [3] and "1 or more" in done.failures[3]
    assert model.solve(m=1, safety=1).deformation_zone(10, safety_factor=2).tolerances_after["2"] == (
        pytest.approx(4.5)
    )


@pytest.mark.parametrize("nodes", [2, 3, 4, 7, 30])
def test_the_fit_is_the_least_largest_deviation(nodes):
    rng, faults = np.random.default_rng(nodes), {}
    positions, moved = rng.normal(size=(2, 300, nodes, 3))
    moved[::2, 0] *= 20  # one outlier leaves the best fit undecided in some directions
    largest = np.linalg.norm(fit(positions, moved, faults), axis=2).max(axis=1)
    assert not faults
    for row in range(4):

        def room(x, row=row):
            return x[6] - ((moved[row] - x[:3] - np.cross(x[3:6], positions[row])) ** 2).sum(axis=1)

        start = [0] * 6 + [(moved[row] ** 2).sum()]
        best = minimize(lambda x: x[6], start, constraints={"type": "ineq", "fun": room}, tol=1e-12)
        assert largest[row] == pytest.approx(np.sqrt(best.fun), rel=1e-6)
