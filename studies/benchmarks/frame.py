"""Time per variant of the vehicle frame beside PyNite, and the memory that a frame of 2,000 nodes takes.

Run: python studies/benchmarks/frame.py. It exits with 1 if a target is missed.
"""

import itertools
import subprocess
import sys
import time
from pathlib import Path
from runpy import run_path

import numpy as np
import psutil

from pceq.models import Frame

STUDY = Path(__file__).parent.parent / "vehicle_frame"
vehicle, NODES, PAIRS = map(run_path(str(STUDY / "model.py")).get, ("vehicle", "NODES", "PAIRS"))
E, NU, RADIUS, LOAD = 206e3, 0.3, 60, 8696
AREA, SECOND = np.pi * RADIUS**2, np.pi * RADIUS**4 / 4
OUTPUTS = {f"drop_{node}": {"node": node, "displacement": "uz"} for node in NODES}
NOMINAL = np.array(list(NODES.values()), dtype=float)
PEER_VARIANTS, VARIANTS = 20, 10_000


def pynite(positions, errors):
    """Each node's drop. PyNite has no lack of fit, so a length error goes in as its pair of end forces."""
    from Pynite import FEModel3D

    model, loads = FEModel3D(), np.zeros_like(positions)
    model.add_material("steel", E, E / (2 + 2 * NU), NU, 0)
    model.add_section("bar", AREA, SECOND, SECOND, 2 * SECOND)
    for node, position in zip(NODES, positions, strict=True):
        model.add_node(str(node), *position)
    for (a, b), error in zip(PAIRS, errors, strict=True):
        model.add_member(f"{a}-{b}", str(a), str(b), "steel", "bar")
        chord = positions[b - 1] - positions[a - 1]
        loads[[a - 1, b - 1]] += np.outer([-1, 1], E * AREA * error * chord / (chord @ chord))
    loads[:2, 2] -= LOAD / 2
    for node, axis in np.argwhere(loads):
        model.add_node_load(str(node + 1), "F" + "XYZ"[axis], loads[node, axis])
    for node in ("15", "16"):
        model.def_support(node, *[True] * 6)
    model.analyze_linear(check_stability=False, sparse=False)  # its quickest settings at this size
    return [node.DZ["Combo 1"] for node in model.nodes.values()]


def fastest(work):
    """The least time of three, and the result."""
    times = []
    for _ in range(3):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result


def race(label, frame, values, positions, errors, target):
    ours, done = fastest(lambda: frame.evaluate(values))
    theirs, drops = fastest(lambda: [pynite(positions[i], errors[i]) for i in range(PEER_VARIANTS)])
    difference = np.abs(np.transpose(list(done.outputs.values()))[:PEER_VARIANTS] - drops).max()
    ours, theirs = ours / VARIANTS, theirs / PEER_VARIANTS
    print(
        f"{label}: {ours * 1e6:.2f} µs a variant, PyNite {theirs * 1e3:.1f} ms: {theirs / ours:,.0f} times "
        f"faster (target {target:,}); largest difference {difference:.0e} mm"
    )
    return theirs / ours >= target and difference < 1e-8 and not done.failures


def lattice():
    """A 10 × 10 × 20 lattice with an error on every member; then three variants of its geometry."""
    points = list(itertools.product(range(10), range(10), range(20)))
    nodes = {str(p): [500 * p[0], 500 * p[1], f"{p[2]} * storey"] for p in points}
    steps = ((str(p), str(tuple(np.add(p, step).tolist()))) for p in points for step in np.eye(3, dtype=int))
    members = {
        i: {"nodes": pair, "material": "steel", "section": "bar", "error": {"dx": f"e{i}"}}
        for i, pair in enumerate(steps)
        if pair[1] in nodes
    }
    start, rng = time.perf_counter(), np.random.default_rng(0)
    frame = Frame(
        materials={"steel": {"E": E, "nu": NU}},
        sections={"bar": {"shape": "tube", "diameter": 40, "wall": 3}},
        nodes=nodes,
        members=members,
        supports={str(p): "fixed" for p in points if p[2] == 0},
        outputs={u: {"node": str(points[-1]), "displacement": u} for u in ("ux", "uy", "uz")},
    )
    failed = False
    for storey in (np.full(2000, 400.0), np.array([399.0, 400.0, 401.0])):
        values = {f"e{i}": rng.normal(0, 0.1, len(storey)) for i in members} | {"storey": storey}
        failed |= bool(frame.evaluate(values).failures)
    print(
        f"{len(nodes):,} nodes, {len(members):,} members: 2,000 variants of the errors and 3 of the geometry "
        f"in {time.perf_counter() - start:.1f} s; peak memory {peak_memory() / 1e6:.0f} MB (target 1,000)"
    )
    return peak_memory() < 1e9 and not failed


def peak_memory():
    if sys.platform == "win32":
        return psutil.Process().memory_info().peak_wset
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def main():
    # In a process of its own, and first, so that the peak is the large frame's.
    met = [subprocess.run([sys.executable, __file__, "lattice"], check=False).returncode == 0]
    rng = np.random.default_rng(0)
    errors = rng.normal(0, 0.2, (VARIANTS, len(PAIRS)))
    values = {f"length_{i}": column for i, column in enumerate(errors.T.copy(), 1)}
    frame = vehicle(OUTPUTS, errors=True)
    met.append(race("Fabrication errors vary", frame, values, [NOMINAL] * PEER_VARIANTS, errors, 1000))

    positions = NOMINAL + rng.normal(0, 1, (VARIANTS, *NOMINAL.shape))
    nodes = {node: [f"{axis}{node}" for axis in "xyz"] for node in NODES}
    values = dict(
        zip(itertools.chain(*nodes.values()), positions.reshape(VARIANTS, -1).T.copy(), strict=True)
    )
    met.append(race("Geometry varies", vehicle(OUTPUTS, nodes=nodes), values, positions, 0 * errors, 20))
    return all(met)


if __name__ == "__main__":
    sys.exit(not (lattice() if sys.argv[1:] == ["lattice"] else main()))
