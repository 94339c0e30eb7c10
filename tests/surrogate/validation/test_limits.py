import numpy as np
import pytest
from scipy import stats

from pceq.surrogate.validation.checks import Kind

AHEAD = ([3, 0], 1e-3)


@pytest.fixture
def on_limit(build):
    """Runs about the limit of y = 2·x0 at x0 = 3. Each typical residual is 0.001 of σ."""

    def verify(places, residuals=0.0, *, kind=Kind.LIMIT, tails=None, sign=1, **options):
        return build.verification(
            build.typical(0.002),
            build.runs(kind, places, residuals, sign=sign),
            statistics=build.statistics(lambda x: 2 * x[0], usl=6),
            tails=tails or build.tails(AHEAD),
            **options,
        )

    return verify


def test_a_limit_with_no_runs_is_shifted_by_four_typical_residuals(on_limit):
    verification = on_limit([])
    assert verification.evidence.shift == pytest.approx([0.004])
    assert verification.limits[0].missing == 2


@pytest.mark.parametrize(("count", "factor"), [(1, 3), (2, 2), (4, 1.5)])
def test_the_shift_from_a_few_runs_has_a_small_sample_factor(on_limit, count, factor):
    # Each run moves the limit by its residual over the slope, which is just what the typical ones suggest.
    assert on_limit([3, 0] * count, 0.008).evidence.shift == pytest.approx([0.004 * factor])


def test_typical_residuals_count_as_one_more_run_on_the_limit(on_limit):
    assert on_limit([3, 0] * 2).evidence.shift == pytest.approx([2 * 0.004 / np.sqrt(3)])


def test_many_moves_to_either_side_cancel_and_become_scatter(on_limit):
    moves = np.resize([0.05, -0.05], 8)
    evidence = on_limit([3, 0] * 8, 2 * moves).evidence
    assert evidence.shift == pytest.approx([stats.t.ppf(0.975, 7) * stats.sem(moves)])
    assert evidence.scatter == pytest.approx([moves.std(ddof=1)])


@pytest.mark.parametrize(("density", "gain"), [(0.5, 1), (2, 2), (10, 3)])
def test_a_rate_that_is_steeper_than_a_normal_one_gains_up_to_threefold(build, on_limit, density, gain):
    assert on_limit([], tails=build.tails(AHEAD, gain=density)).evidence.shift == pytest.approx(
        [0.004 * gain]
    )


@pytest.mark.parametrize(
    ("place", "residual", "counts"), [(3.5, 0, True), (3.7, 0, False), (3.7, -1.4, True)]
)
def test_a_run_counts_while_the_model_or_the_surrogate_puts_it_near_the_limit(
    on_limit, place, residual, counts
):
    assert len(on_limit([place, 0], residual).limits[0].runs) == counts


def test_a_run_aimed_at_the_other_limit_does_not_count(on_limit):
    assert on_limit([3, 0] * 2, sign=-1).limits[0].missing == 2


@pytest.mark.parametrize(("reach", "missing"), [(2.8, 0), (2.6, 2)])
def test_a_failure_mode_is_covered_only_by_a_run_well_out_towards_it(build, on_limit, reach, missing):
    # A mode at a depth of 4 needs a run at 0.75 · 4, less half the layer of 0.6.
    [limit] = on_limit([[3, 0], [3, reach]], tails=build.tails(AHEAD, ([0, 4], 1e-4))).limits
    assert limit.uncovered.tolist() == ([1] if missing else [])
    assert limit.missing == missing


@pytest.mark.parametrize(("rate", "runs", "missing"), [(2e-5, 2, 0), (4e-5, 23, 2), (4e-5, 24, 0)])
def test_an_uncovered_mode_is_excused_if_it_is_rare_or_many_runs_were_made(
    build, on_limit, rate, runs, missing
):
    [limit] = on_limit([3, 0] * runs, tails=build.tails(AHEAD, ([0, 4], rate))).limits
    assert limit.missing == missing


def test_a_limit_that_is_never_met_needs_no_runs(build, on_limit):
    assert on_limit([], tails=build.tails(([3, 0], 1e-10))).limits == []


def test_only_the_most_often_met_limits_need_runs_of_their_own(on_limit):
    assert on_limit([], most_limits=0).limits[0].missing == 0


@pytest.mark.parametrize(("wrong", "offsets"), [(0, 0.5), (1, 0.5 + 4 * 0.25 / 0.3)])
def test_a_jump_is_misplaced_by_the_odds_of_a_run_on_its_wrong_side(build, on_limit, wrong, offsets):
    verification = on_limit(
        [2.98, 0] * 4, [wrong, 0, 0, 0], kind=Kind.JUMP, tails=build.tails(AHEAD, jump=True)
    )
    assert verification.evidence.shift == pytest.approx([0.02 * offsets])
