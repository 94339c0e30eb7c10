from types import SimpleNamespace

import numpy as np
import pytest

from pceq.surrogate.fitting.budget import Convergence, worth_mending
from pceq.surrogate.validation.checks import Kind
from pceq.surrogate.validation.evidence import Aspect, Request
from pceq.surrogate.validation.thresholds import Thresholds


@pytest.mark.parametrize(
    ("errors_by_runs", "stalled"),
    [
        pytest.param({0: 9, 20: 1, 40: 0.61}, True, id="a doubling leaves most of the error"),
        pytest.param({0: 9, 20: 1, 40: 0.59}, False, id="a doubling removes enough"),
        pytest.param({0: 1, 23: 1}, False, id="too few runs to say"),
        pytest.param({100: 1, 123: 1}, False, id="only added runs count"),
        pytest.param({0: 1, 30: 0.1, 40: 5}, False, id="the least error so far counts"),
    ],
)
def test_a_fit_has_stalled_when_doubling_its_runs_gains_little(errors_by_runs, stalled):
    convergence = Convergence(Thresholds(), 0)
    for runs, error in errors_by_runs.items():
        convergence.add(runs, error)
    assert convergence.stalled is stalled


def mended(build, evidence, *, runs, kind=Kind.TYPICAL, noise=0.0, rates_only=False):
    """What is worth mending once so many checks have been run, out of a budget of 1,000."""
    fit = build.fit(build.study(vectorized=True))
    fit.planner.typical(fit.job.inputs, runs)
    fit.checks.points.kind[:] = kind
    fit.run_checks()
    fit.noise = np.array([noise])
    request = Request(fit.job.inputs, rates_only=rates_only)
    return worth_mending(fit, SimpleNamespace(evidence=evidence, request=request))


@pytest.mark.parametrize(
    ("runs", "ratio", "pursued"), [(399, 100, True), (500, 1.9, True), (500, 2.1, False)]
)
def test_moments_are_given_up_once_the_budget_could_not_settle_them(build, runs, ratio, pursued):
    aspects = mended(build, build.evidence(moments=ratio, rates=100), runs=runs)
    assert (Aspect.MOMENTS in aspects) is pursued
    assert Aspect.RATES in aspects


@pytest.mark.parametrize(("runs", "ratio", "pursued"), [(55, 100, True), (100, 2.2, True), (100, 2.3, False)])
def test_noise_is_averaged_only_if_half_the_budget_could_settle_it(build, runs, ratio, pursued):
    assert bool(mended(build, build.evidence(moments=ratio), runs=runs, noise=0.1)) is pursued


@pytest.mark.parametrize(("runs", "pursued"), [(300, True), (330, False)])
def test_a_noisy_rate_is_narrowed_for_a_while_even_if_it_cannot_be_settled(build, runs, pursued):
    assert bool(mended(build, build.evidence(rates=100), runs=runs, kind=Kind.LIMIT, noise=0.1)) is pursued


def test_a_request_for_rates_alone_mends_only_rates_and_outliers(build):
    evidence = build.evidence(moments=2, outliers=2, steps=2, rates=2)
    assert mended(build, evidence, runs=6, rates_only=True) == [Aspect.OUTLIERS, Aspect.RATES]
