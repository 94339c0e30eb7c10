"""Whether measured values look normal, and the Box–Cox transform for those that are skewed."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from pceq.arrays import Array
from pceq.quality import indices

LEVEL = 0.05
FEWEST = 8


@dataclass(frozen=True)
class Normality:
    """`normal` means that the test does not reject a normal distribution at the 5% level."""

    test: str
    statistic: float
    p_value: float
    normal: bool
    skewness: float


@dataclass(frozen=True)
class BoxCox:
    """Pp and Ppk after values and limits are raised to `power` (0: the logarithm), and the test repeated."""

    power: float
    pp: float | None
    ppk: float | None
    p_value: float
    normal: bool


def _standardised(values: Array) -> Array:
    return (values - values.mean()) / values.std()


def check_normality(values: Array) -> Normality:
    from scipy import stats  # slow to load, and every report imports this module

    z = _standardised(values)
    # Shapiro and Wilk's p-value is tabulated up to 5,000 values.
    name, test = (
        ("Shapiro-Wilk", stats.shapiro) if len(z) <= 5000 else ("D'Agostino-Pearson", stats.normaltest)
    )
    statistic, p_value = map(float, test(z))
    return Normality(name, statistic, p_value, p_value >= LEVEL, float(stats.skew(z, bias=False)))


def is_skewed(values: Array) -> bool:
    from scipy import stats

    return bool(stats.skewtest(_standardised(values)).pvalue < LEVEL)


def box_cox(values: Array, low: float, high: float) -> BoxCox | None:
    """For positive values, with the likeliest power from -5 to 5. A limit at or below 0 cannot be crossed."""
    from scipy import optimize

    # In units of the geometric mean the likelihood is the variance alone.
    scale = np.exp(np.log(values).mean())
    with np.errstate(all="ignore"):
        ratios = values / scale

        def spread(power: float) -> float:
            return float(np.nan_to_num(special.boxcox(ratios, power).std(), nan=np.inf))

        power = float(optimize.minimize_scalar(spread, bounds=(-5, 5), method="bounded").x)
        if not 0 < spread(power) < 1e100:
            return None
        transformed = special.boxcox(ratios, power)
        limits = np.array([low, high])
        mapped = np.where(np.isinf(limits), limits, special.boxcox(limits / scale, power))
        low_t, high_t = np.where(limits > 0, mapped, -np.inf)
        mean, std = transformed.mean(), transformed.std(ddof=1)
        pp, ppk = float(indices.cp(std, low_t, high_t)), float(indices.cpk(mean, std, low_t, high_t))
    after = check_normality(transformed)
    return BoxCox(
        power, pp if np.isfinite(pp) else None, ppk if np.isfinite(ppk) else None, after.p_value, after.normal
    )
