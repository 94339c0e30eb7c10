"""A recalculation through the workbook adapter, beside bare IronCalc on the same file."""

import tempfile
import warnings
from pathlib import Path

import ironcalc
import numpy as np
import openpyxl
from measure import row, table, timed

from pceq.models import Workbook

SPRING = Path(__file__).parent.parent / "spring_calculator" / "spring.xlsx"


def compare(title, path, inputs, outputs, runs):
    """`inputs` and `outputs` are rows of column C on the first sheet."""
    book = openpyxl.load_workbook(path)
    sheet, spread = book.worksheets[0], np.random.default_rng(0).normal(1, 0.003, (len(inputs), runs))
    values = {f"x{r}": sheet.cell(r, 3).value * column for r, column in zip(inputs, spread, strict=True)}
    model = Workbook(
        path,
        inputs={f"x{r}": f"{sheet.title}!C{r}" for r in inputs},
        outputs={f"y{r}": f"{sheet.title}!C{r}" for r in outputs},
    )
    bare, points = ironcalc.load_from_xlsx(str(path), "en", "UTC"), np.transpose([*values.values()]).tolist()

    def by_ironcalc():
        results = []
        for point in points:
            for r, value in zip(inputs, point, strict=True):
                bare.update_cell_with_number(0, r, 3, value)
            bare.evaluate()
            results.append([bare.get_cell_value(0, r, 3) for r in outputs])
        return results

    named = [dict(zip(values, point, strict=True)) for point in points]
    ours, singly, theirs = [], [], []
    for _ in range(9):  # in turns, so that both meet the same load
        done, seconds = timed(lambda: model.evaluate(values))
        ours.append(seconds)
        singly.append(timed(lambda: [model.run(point) for point in named])[1])
        expected, seconds = timed(by_ironcalc)
        theirs.append(seconds)
    np.testing.assert_allclose(np.transpose([*done.outputs.values()]), expected, rtol=1e-12)
    row(title, min(theirs) / runs * 1e6, min(ours) / min(theirs), min(singly) / min(theirs))


def chain(folder, length):
    """Each formula is needed, so the adapter gains nothing by leaving some out."""
    book = openpyxl.Workbook()
    book.active["C1"], book.active["C2"] = 2.0, 3.0
    for r in range(3, length + 3):
        book.active[f"C{r}"] = f"=IF(C{r - 1}>0,SQRT(C{r - 1}^2+$C$1/100),-C{r - 1})"
    book.save(path := Path(folder) / f"chain{length}.xlsx")
    return path


if __name__ == "__main__":
    warnings.filterwarnings("ignore", ".*no saved value")
    table("workbook", "IronCalc, µs", "ratio in a batch", "ratio run by run (goal: at most 2)")
    compare("the spring calculator", SPRING, range(3, 8), range(13, 16), 2000)
    with tempfile.TemporaryDirectory() as scratch:
        for size in (1, 10, 100, 2000):
            compare(f"a chain of {size:,}", chain(scratch, size), [1, 2], [size + 2], 20_000 // (size + 9))
