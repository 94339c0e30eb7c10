import csv

import openpyxl
import pytest
from matplotlib.figure import Figure

import pceq
from pceq import KPC, Goal, Parameter, Study
from pceq.report.document import shown, yield_of

NAMES = ["<script>document.title='ran'</script>", "=SUM(A1)", r"$\frac{$ [bold]x[/]", "\x1b[2Jwiped"]


@pytest.fixture(scope="module")
def front():
    cost = pceq.costs.ReciprocalPower(1)
    parameters = [
        Parameter(name, 1, tol=0.1, processes=[pceq.Process("=2+2", cost=cost, tol_range=(0.02, 0.4))])
        for name in NAMES
    ]
    model = pceq.models.Linear([[1, -1, 2, 1]], inputs=NAMES, outputs=["@gap<b>"])
    study = Study(
        model, parameters, [KPC("@gap<b>", lsl=2.5, usl=3.5)], Goal(min_cpm=1.33), name="<i>Stack</i>"
    )
    return pceq.optimize(study, designs=5, generations=2)


@pytest.fixture(scope="module")
def folder(front, tmp_path_factory):
    return pceq.write_report(
        front, tmp_path_factory.mktemp("report"), validation=pceq.validate(front.chosen)
    ).parent


def test_names_stay_text_in_the_terminal_and_in_a_notebook(front):
    assert all(name in repr(front) for name in NAMES[:3]) and "\x1b" not in repr(front)
    assert "<script>" not in front._repr_html_() and "&lt;script&gt;" in front._repr_html_()


def test_names_stay_text_in_csv_and_xlsx(front, folder):
    rows = list(csv.reader((folder / "front.csv").read_text(encoding="utf-8-sig").splitlines()))
    assert "'=2+2" in rows[1] and not any(cell.startswith(("=", "@")) for row in rows for cell in row)
    book = openpyxl.load_workbook(folder / "tables.xlsx")
    cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row]
    assert "=SUM(A1)" in [cell.value for cell in cells] and "f" not in {cell.data_type for cell in cells}
    assert [row[1] for row in book["Front"].iter_rows(min_row=2, values_only=True)] == pytest.approx(
        [d.cost for d in front.designs]
    )


def test_results_plot_onto_a_given_axis(front):
    left, right = Figure().subplots(1, 2)
    assert front.plot(left) is left and list(left.lines[0].get_xdata()) == [
        design.cost for design in front.designs
    ]
    pceq.analyze(front.chosen.study).plot(right)
    assert sorted(line.get_xdata()[0] for line in right.lines) == [2.5, 3, 3.5]


@pytest.mark.parametrize(
    ("fraction", "text"),
    [(0.5, "50.00%"), (0.9973, "99.730%"), (1 - 3e-6, "99.999700%"), (1 - 1e-12, ">99.9999999%")],
)
def test_a_yield_is_never_rounded_up_to_100(fraction, text):
    assert shown(yield_of(fraction)) == text


def test_the_page_in_a_browser(front, folder, visit):
    page = visit(folder / "report.html")
    assert page.title() == "<i>Stack</i>: cost against quality" and page.locator("b, i").count() == 0
    assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 5
    text = page.inner_text("body")
    assert all(
        words in text
        for words in (NAMES[0], "Monte Carlo agrees", "Today's design", "Cpm ≥ 1.33", "Seed: 0", "numpy")
    )
    assert page.locator(".card:visible").count() == 0
    page.locator(".spot").last.hover()
    assert f"Design {len(front.designs)}: cost 200" in page.locator(".card:visible").inner_text()
    assert page.pdf().startswith(b"%PDF")


def test_measured_capability_shows_and_plots_like_any_result():
    result = pceq.capability([14, 15, 16, 17, 18, 16], lsl=8, usl=20)
    assert "<table>" in result._repr_html_() and "Ppk" in result._repr_html_()
    assert sorted(line.get_xdata()[0] for line in result.plot().lines) == [8, 14, 20]
