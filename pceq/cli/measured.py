"""The command for measured parts."""

import math
from pathlib import Path
from statistics import median
from typing import Annotated, Any

from typer import Argument, Option

import pceq
from pceq.cli import steps
from pceq.cli.arguments import pairs
from pceq.cli.console import say, say_notes
from pceq.cli.options import (
    Limits,
    Output,
    Reading,
    grouped,
)
from pceq.errors import InputError


@grouped
def capability(
    data: Annotated[
        Path, Argument(metavar="DATA", help="Measured values (.csv, .txt, .xlsx, .xls, .ods, .dfq).")
    ],
    limits: Limits,
    reading: Reading,
    output: Output,
    column: Annotated[
        str | None, Option(help="The measured column; or several, as a,b,c or B:F, for a subgroup a row.")
    ] = None,
    subgroup: Annotated[str | None, Option(help="A column of subgroup labels, or a subgroup size.")] = None,
    where: Annotated[
        list[str] | None,
        Option(help="Read only the rows with this value. Repeatable.", metavar="COLUMN=VALUE"),
    ] = None,
    by: Annotated[
        str | None, Option(help='Take each value of this column apart; "" pools all rows.', metavar="COLUMN")
    ] = None,
    within: Annotated[
        str, Option(help="σ within subgroups: pooled, range (mean range / d2) or s (mean s / c4).")
    ] = "pooled",
    confidence: Annotated[float, Option(help="Of the intervals.")] = 0.95,
) -> None:
    """Cp, Cpk, Cpm, Pp, Ppk and Cnpk of measured parts, with confidence intervals."""
    from pceq.files.tables.measured.measurements import read_features

    output = steps.guard(output, data)
    chosen = pairs(where or [], "--where", "feature=bore")
    features = read_features(data, column=column, subgroup=subgroup, where=chosen, by=by, **vars(reading))
    say_notes(dict.fromkeys(note for feature in features for note in feature.notes))
    results = {}
    for feature, stated in zip(features, _limits_of(features, limits, bool(by)), strict=True):
        subject = f"{feature.name}: " * (len(features) > 1)
        if not stated.keys() & {"lsl", "usl"}:
            say(f"{subject}There are no limits, and so no indices; give --lsl, --usl or both.", "yellow")
        try:
            results[feature.name] = pceq.capability(
                feature.values,
                subgroups=feature.subgroups,
                confidence=confidence,
                within=within,
                places=feature.places,
                name=feature.name,
                **stated,
            )
        except InputError as error:
            raise InputError(f"{subject}{error}") from None
    if len(results) == 1:
        return steps.finish(results.popitem()[1], output)
    from pceq.quality.capability import Capabilities

    steps.finish(Capabilities(results), output)


def _limits_of(features: list[Any], limits: Limits, alike: bool) -> list[dict[str, Any]]:
    """The flags over the sheet's limits. Of features that are not `alike`, they go to those that they fit."""
    flags = {key: value for key, value in vars(limits).items() if value is not None}
    low, high = flags.get("lsl", -math.inf), flags.get("usl", math.inf)
    fits = [alike or low <= median(feature.values) <= high for feature in features]
    fits = fits if any(fits) else [True] * len(fits)
    for feature, fit in zip(features, fits, strict=True):
        if not fit:
            say(
                f"warning: {feature.name} lies outside the limits of the flags, so they are not applied to "
                "it; choose it with --where to apply them.",
                "yellow",
            )
        elif replaced := [key for key in flags if feature.limits.get(key, flags[key]) != flags[key]]:
            say(f"{feature.name}: the flags replace the sheet's {' and '.join(replaced)}.", "dim")
    return [feature.limits | (flags if fit else {}) for feature, fit in zip(features, fits, strict=True)]
