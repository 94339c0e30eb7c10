"""Writes everything about a result into one folder."""

from pathlib import Path
from typing import Any

from pceq.analysis.analyze import Analysis
from pceq.analysis.validate import Validation
from pceq.errors import InputError
from pceq.files.export import Rows, write_csv, write_json, write_xlsx
from pceq.report.contents import document
from pceq.report.designs import front_rows
from pceq.report.page import page, render
from pceq.synthesis.allocate import Allocation
from pceq.synthesis.explore import Exploration
from pceq.synthesis.front import Front


def write_report(result: Any, folder: str | Path, *, validation: Validation | None = None) -> Path:
    """Write report.html, result.json, tables.xlsx, the plots and, for a front, front.csv. Returns the page.

    `validation` is a Monte Carlo check of the study, or of the chosen design's, to show with it.
    """
    made, folder = document(result, validation), Path(folder)
    source = getattr(getattr(result, "study", None), "path", None)
    if source and source.resolve() == (folder / "tables.xlsx").resolve():
        raise InputError(
            f"{folder}: the report's tables.xlsx would overwrite the input; choose another folder"
        )
    if validation is None and isinstance(result, Analysis | Front | Allocation):
        made.facts["Monte Carlo check"] = "not run; ask for it with --validate SAMPLES"
    pictures = {plot.name: render(plot) for plot in made.plots}
    sheets: list[tuple[str, Rows]] = [(table.title, [table.header, *table.rows]) for table in made.tables]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        write_json(folder / "result.json", type(result).__name__, result.to_dict())
        (folder / "report.html").write_text(page(made, pictures), encoding="utf-8")
        for name, (image, _) in pictures.items():
            (folder / f"{name}.png").write_bytes(image)
        if validation is not None and validation is not result:
            write_json(folder / "validation.json", "Validation", validation.to_dict())
        if isinstance(result, Front):
            write_csv(folder / "front.csv", rows := front_rows(result))
            sheets.append(("Every design", rows))
        if isinstance(result, Exploration) and result.feasible:
            best = set(map(id, result.non_dominated))
            header = [*result.feasible[0].nominals, *result.feasible[0].outputs, "non_dominated"]
            trials = ([*t.nominals.values(), *t.outputs.values(), id(t) in best] for t in result.feasible)
            write_csv(folder / "trials.csv", [header, *trials])
        summary = [[made.title], *([sentence] for sentence in [*made.verdict, *made.warnings])]
        write_xlsx(folder / "tables.xlsx", [("Verdict", summary), *sheets])
    except OSError as error:
        raise InputError(
            f"{error.filename or folder}: cannot be written ({error.strerror}); "
            "close it, or choose another folder"
        ) from None
    return folder / "report.html"
