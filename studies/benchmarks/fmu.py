"""The FMU adapter beside a loop over FMPy's simulate_fmu, on a damped oscillator: python fmu.py

It needs a C compiler.
"""

import runpy
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import psutil
from fmpy import simulate_fmu
from measure import row, table, timed

from pceq.models import FMU
from pceq.runs.runner import Runner

BUILDER = runpy.run_path(str(Path(__file__).parents[2] / "tests/models/fmu/oscillator.py"))
RATES = np.linspace(90, 110, 500)
KINDS = {"model-exchange": "ModelExchange", "co-simulation": "CoSimulation"}


def exact(rate):
    omega = np.sqrt(rate - 0.25)
    return np.exp(-1) * (np.cos(2 * omega) + np.sin(2 * omega) / (2 * omega))


def adapter(path, interface):
    outputs = {"s": {"variable": "mass.s", "reduce": "final"}}
    return FMU(path, inputs={"rate": "spring.c"}, outputs=outputs, interface=interface)


def in_pceq(path, interface):
    """With the start of its worker, and a commit to the run store for each run."""
    with (
        tempfile.TemporaryDirectory() as folder,
        Runner(adapter(path, interface), ["rate"], {}, Path(folder, "runs")) as runner,
    ):
        return runner.run(RATES[:, None]).outputs["s"]


def in_fmpy(path, interface):
    run = partial(simulate_fmu, str(path), validate=False, fmi_type=KINDS[interface], output=["mass.s"])
    return np.array([run(start_values={"spring.c": rate})["mass.s"][-1] for rate in RATES])


def growth(path):
    """In MB, over 5,000 runs after the first 500."""
    model, memory = adapter(path, "model-exchange"), []
    for rates in (RATES, np.linspace(90, 110, 5000)):
        assert not model.evaluate({"rate": rates}).failures
        memory.append(psutil.Process().memory_info().rss / 1e6)
    return memory[1] - memory[0]


def main():
    with tempfile.TemporaryDirectory() as name:
        table("FMI", "interface", "pceq, ms a run", "simulate_fmu", "ratio", "pceq's error", "simulate_fmu's")
        for version in (2, 3):
            library = BUILDER["compile_library"](Path(name), version)
            path = BUILDER["pack"](Path(name, f"{version}.fmu"), library, version)
            for interface in KINDS:
                results, seconds = zip(
                    *(timed(partial(f, path, interface), 3) for f in (in_pceq, in_fmpy)), strict=True
                )
                errors = (float(np.abs(result - exact(RATES)).max()) for result in results)
                each = [1e3 * total / len(RATES) for total in seconds]
                row(version, interface, *each, each[0] / each[1], *errors)
        print(f"\n5,000 runs grow the process by {growth(path):.1f} MB")


if __name__ == "__main__":
    main()
