from dataclasses import replace

import numpy as np
import pytest

import pceq
from pceq.surrogate.fitting.start import typical_rows

PARTS = [pceq.Parameter(name, 5, tol=0.3) for name in "abc"]


def force(a, b, c):
    return a * b / c


STUDY = pceq.Study(force, PARTS, [pceq.KPC("y", lsl=4.5, usl=5.5)])


def figures(analysis):
    kpc = analysis.kpcs["y"]
    return kpc.mean, kpc.std, kpc.ppm, analysis.error


@pytest.fixture
def store(tmp_path):
    """It holds 150 Monte Carlo runs."""
    path = tmp_path / "runs.sqlite"
    pceq.analyze(STUDY, method=pceq.MonteCarlo(150), seed=7, store=path)
    return path


def test_stored_runs_of_another_method_and_seed_save_new_ones(store):
    alone = pceq.analyze(STUDY, store=False)
    helped = pceq.analyze(STUDY, store=store)
    assert helped.converged
    assert helped.model_runs <= min(20, alone.model_runs / 2)
    # To second order, each of the three adds the square of its 2% to the relative variance.
    assert helped.kpcs["y"].std == pytest.approx(5 * 0.02 * 3**0.5, rel=0.005)


def test_a_repeated_study_makes_no_run_though_the_store_has_grown(store):
    first = pceq.analyze(STUDY, store=store)
    pceq.analyze(STUDY, method=pceq.MonteCarlo(30), seed=8, store=store)
    again = pceq.analyze(STUDY, store=store)
    assert again.model_runs == 0
    assert figures(again) == figures(first)


@pytest.mark.parametrize("stop_after", [3, 10])
def test_a_resumed_study_gives_the_result_of_an_uninterrupted_one(store, tmp_path, stop_after):
    copy = tmp_path / "copy.sqlite"
    copy.write_bytes(store.read_bytes())

    def stop(counts):
        if counts.done >= stop_after:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        pceq.analyze(STUDY, store=store, progress=stop)
    assert figures(pceq.analyze(STUDY, store=store)) == figures(pceq.analyze(STUDY, store=copy))


def test_runs_of_a_distant_design_do_not_join_the_fit(store):
    moved = replace(STUDY, parameters=[replace(part, nominal=50) for part in PARTS], kpcs=[pceq.KPC("y")])
    assert figures(pceq.analyze(moved, store=store)) == figures(pceq.analyze(moved, store=False))


@pytest.mark.parametrize(
    ("spread", "offset", "least", "most"), [(1, 0, 180, 199), (0.4, 0, 0, 0), (1, 1, 0, 0)]
)
def test_stored_runs_are_typical_checks_only_if_they_spread_as_assemblies_do(
    build, spread, offset, least, most
):
    x = offset + spread * np.random.default_rng(0).standard_normal((200, 2))
    assert least <= len(typical_rows(build.inputs(), x)[0]) <= most


def test_nodes_and_corners_are_not_typical(build):
    chosen = np.array([[0, 1.7], [-1.7, 0], [1, -1], [-1.2, -1.2], [1.2, 1.2]])
    assert not len(typical_rows(build.inputs(), chosen)[0])


def test_wide_batches_are_filled_so_that_an_analysis_takes_few_rounds():
    sizes = []

    def model(a, b, c):
        sizes.append(len(a))
        return force(a, b, c)

    study = replace(STUDY, model=pceq.models.Function(model, vectorized=True))
    assert pceq.analyze(study, method=pceq.Adaptive(batch=32, max_runs=500)).converged
    # The first batch holds the nodes and every check that is sure to be wanted.
    assert sizes == [25, 32]
