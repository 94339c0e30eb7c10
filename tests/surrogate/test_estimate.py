from types import SimpleNamespace

import numpy as np
import pytest
from scipy.stats import norm

from pceq.quality.rejects import Limits
from pceq.surrogate.estimate import Estimate, Precision
from pceq.surrogate.validation.thresholds import Thresholds


@pytest.fixture
def figures(build):
    """Statistics of one KPC with σ = 2, which are exact but for what a test names."""

    def of(rate=1e-3, interval=None, total_interval=None, sampling_error=0.0, share_error=0.0):
        return SimpleNamespace(
            names=["gap"],
            std=np.array([2.0]),
            gaussian=False,
            limits=Limits(np.array([-np.inf]), np.array([3.0])),
            rejects=build.rejects(rate, interval or [rate, rate], total_interval),
            sampling_error=sampling_error,
            contributors=SimpleNamespace(error=share_error),
        )

    return of


@pytest.mark.parametrize("passed", [True, False])
def test_precise_figures_are_converged_only_if_the_method_passed(figures, passed):
    estimate = Estimate(figures(), passed, notes=("a note",))
    assert estimate.converged is passed
    assert estimate.warnings == ["a note"]


@pytest.mark.parametrize(
    ("within", "beyond", "words"),
    [
        ({"sampling_error": 0.0049}, {"sampling_error": 0.0051}, "mean and σ"),
        (
            {"interval": [1e-3, 1.14e-3]},
            {"interval": [1e-3, 1.16e-3]},
            "gap are known only to be 1,000 to 1,160",
        ),
        ({"interval": [0.86e-3, 1e-3]}, {"interval": [0.84e-3, 1e-3]}, "840 to 1,000 ppm"),
        ({"total_interval": (1e-3, 1.14e-3)}, {"total_interval": (1e-3, 1.16e-3)}, "the assembly"),
        ({"rate": 1e-9, "interval": [0, 0.9e-6]}, {"rate": 1e-9, "interval": [0, 1.1e-6]}, "0 to 1 ppm"),
        ({"share_error": 0.049}, {"share_error": 0.051}, "shares"),
    ],
)
def test_one_imprecise_figure_denies_convergence_and_is_named(figures, within, beyond, words):
    assert Estimate(figures(**within), True).converged
    estimate = Estimate(figures(**beyond), True)
    assert not estimate.converged
    [warning] = estimate.warnings
    assert words in warning


def test_pooled_precision_judges_only_the_moments_and_at_twice_the_error(figures):
    pooled = Precision.of(Thresholds(), full=False)
    rough = figures(interval=[0, 1], share_error=1, sampling_error=0.009)
    assert Estimate(rough, True, precision=pooled).converged
    assert not Estimate(figures(sampling_error=0.011), True, precision=pooled).converged


def test_a_looser_accuracy_loosens_the_rates_thirtyfold():
    assert Precision.of(Thresholds(accuracy=0.02)).rate_tolerance == pytest.approx(0.6)
    assert Precision.of(Thresholds(accuracy=1e-4)).rate_tolerance == 0.15


def test_the_surrogates_error_widens_the_rates_that_are_judged(build, figures):
    estimate = Estimate(figures(norm.sf(3)), True, evidence=build.evidence(shift=0.1))
    assert estimate.rejects.intervals[0] == pytest.approx(norm.sf([3.1, 2.9]))
    assert not estimate.converged


def test_an_error_known_only_in_the_moments_grows_with_the_index_squared(build):
    estimate = Estimate(build.statistics(usl=3), True, method_error=0.01)
    assert estimate.rejects.intervals[0] == pytest.approx(norm.sf([3.09, 2.91]))


def test_only_a_measured_error_with_complete_checks_counts_as_checked(build, figures):
    assert not Estimate(figures(), True).checked
    assert Estimate(figures(), False, method_error=0.1, evidence=build.evidence()).checked
    assert not Estimate(figures(), False, method_error=0.1, evidence=build.evidence(complete=False)).checked


def test_the_error_is_the_greater_of_the_methods_and_the_samples(figures):
    assert Estimate(figures(sampling_error=0.003), True, method_error=0.001).error == 0.003
    assert Estimate(figures(sampling_error=0.003), True, method_error=0.004).error == 0.004
    assert Estimate(figures(sampling_error=0.003), True).error is None


def test_errors_of_the_surrogate_and_of_its_sample_add_in_squares(build, figures):
    estimate = Estimate(figures(sampling_error=0.002), True, evidence=build.evidence(0.001, scale=3))
    assert estimate.moment_errors == pytest.approx([np.hypot(0.001 * 3, 0.002 * 2)])


def test_a_surrogates_shares_are_doubted_beside_its_rates(build):
    statistics = build.statistics(lambda x: x[0] + 0.1 * x[0] ** 2, degree=2, usl=3)
    statistics.contributors = SimpleNamespace(error=0.2)
    rates, shares = Estimate(statistics, True, evidence=build.evidence(shift=0.5)).warnings
    assert "ppm" in rates
    assert "20%" in shares
