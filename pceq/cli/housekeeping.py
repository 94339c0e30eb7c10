"""The commands that start a study and look into its run store."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from pceq.cli.starters import write_starter
from pceq.errors import InputError
from pceq.files.models import MODEL_TYPES
from pceq.report.document import printable


def init(
    kind: Annotated[str, Argument(help=f"One of: {', '.join(MODEL_TYPES)}.")] = "expression",
    folder: Annotated[
        Path,
        Argument(
            help="Where to write it; for the kind workbook, also your own workbook. No file is overwritten."
        ),
    ] = Path(),
) -> None:
    """Write a commented study that runs as it is."""
    if kind == "workbook" and (folder.is_file() or folder.suffix.lower().startswith((".xls", ".ods"))):
        from pceq.files.workbook_survey import write_study

        for line in write_study(folder)[1]:
            print(printable(line))
        return
    written, path = write_starter(kind, folder), folder / "study.toml"
    study = f'"{path}"' if " " in str(path) else path
    print(f"Wrote {', '.join(map(str, written))}. Try: pceq analyze {study}")


def runs(
    store: Annotated[Path, Argument(help="A run store, or the study file that it is beside.")],
    csv: Annotated[Path | None, Option(help="Write every run to this file.")] = None,
) -> None:
    """Count the runs in a store, or export them."""
    from pceq.files.export import write_csv
    from pceq.runs.store import export_rows

    path = store.with_suffix(".runs.sqlite") if store.suffix == ".toml" else store
    header, rows = export_rows(path)
    if csv and csv.resolve() in (store.resolve(), path.resolve()):
        raise InputError(f"--csv: this would overwrite {csv}; name a new file")
    failed = sum(row[header.index("failure")] is not None for row in rows)
    if csv:
        write_csv(csv, [header, *rows])
    print(
        f"{len(rows):,} runs of {len({row[0] for row in rows})} version(s) of the model; {failed:,} failed."
    )
