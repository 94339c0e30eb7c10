"""The title block, pass or fail, units, the stack's pictures, fonts and printing."""

import datetime
import re
import warnings
from dataclasses import replace
from io import BytesIO

import openpyxl
import pytest

import pceq
from pceq import KPC, Goal, InputError, Parameter, Study
from pceq.report import fonts, plots, stack_plots
from pceq.report.contents import document
from pceq.report.customer import add_for_customer

# Both KPCs have σ = 0.1, so that "near" has a Cpk of 1 and 1,350 ppm, and "far" a Cpk of 2.
STUDY = Study(
    pceq.models.Linear([[1, -1, -1], [1, -1, 0]], inputs=["case", "hub", "shim"], outputs=["near", "far"]),
    [
        Parameter("case", 50, tol=0.24, unit="mm"),
        Parameter("hub", 48, tol=0.18, unit="mm"),
        Parameter("shim", 1.5, unit="mm"),
    ],
    [KPC("near", lsl=0.2, unit="mm"), KPC("far", usl=2.6, unit="mm")],
)


def written(result, disputed=False):
    made = document(result)
    add_for_customer(made, result, disputed)
    return made


def outcomes(result, disputed=False):
    return [row[1] for row in written(result, disputed).outcomes.rows]


@pytest.mark.parametrize(
    ("goal", "expected"),
    [
        (None, ["no goal", "no goal"]),
        (Goal(min_cpk=1.33), ["fail", "pass"]),
        (Goal(min_cpk={"near": 0.9, "far": 2.1}), ["pass", "fail"]),
        (Goal(max_std={"far": 0.11}), ["no goal", "pass"]),
        (Goal(min_yield=0.998), ["pass", "pass", "pass"]),
        (Goal(min_yield=0.999), ["fail", "pass", "fail"]),
        (Goal(min_yield={"near": 0.998, "far": 0.999999}), ["pass", "pass"]),
    ],
)
def test_each_kpc_passes_or_fails(goal, expected):
    analysis = pceq.analyze(replace(STUDY, goal=goal))
    assert outcomes(analysis) == expected
    assert analysis.meets_goal == (None if goal is None else "fail" not in expected)


def test_nothing_passes_on_weak_or_disputed_evidence():
    study = replace(STUDY, goal=Goal(min_cpk=0.99))
    assert outcomes(pceq.analyze(study, method=pceq.MonteCarlo(300))) == ["not confirmed", "pass"]
    assert outcomes(pceq.analyze(study), disputed=True) == ["not confirmed"] * 2


def test_a_curve_passes_or_fails_as_a_whole():
    curves = [pceq.Curve(name, axis=[1, 2], usl=usl) for name, usl in (("low", 2.5), ("high", 3))]
    study = Study(
        lambda k: {"low": [k, 2 * k], "high": [k, 2 * k]},
        [Parameter("k", 1, tol=0.3)],
        curves,
        Goal(min_cpk=1.33),
    )
    rows = written(pceq.analyze(study)).outcomes.rows
    assert [row[:4] for row in rows] == [
        ["low", "fail", "Cpk ≥ 1.33", "0.833"],
        ["high", "pass", "Cpk ≥ 1.33", "1.667"],
    ]


def test_every_table_and_plot_with_a_length_shows_its_unit():
    free = replace(STUDY.parameters[0], tol_range=(0.01, 0.3), cost=pceq.costs.ReciprocalPower(1))
    allocation = pceq.allocate(
        replace(STUDY, parameters=[free, *STUDY.parameters[1:]], goal=Goal(min_cpk=1.33))
    )
    made = document(allocation, pceq.validate(allocation, samples=200))
    add_for_customer(made, allocation, False)
    for table in [made.outcomes, *made.tables]:
        assert any("mm" in str(cell) for row in [table.header, *table.rows] for cell in row), table.title
    for plot in (plot for plot in made.plots if plot.name.endswith("-1") and "contributors" not in plot.name):
        plot.draw(ax := plots.new_axes())
        assert ax.get_xlabel().endswith("(mm)")
    assert "a mean of 0.50000 mm" in " ".join(made.verdict)


def test_the_loop_closes_and_the_ranges_are_those_of_the_stack():
    analysis = pceq.analyze(STUDY)
    near = analysis.kpcs["near"]
    assert [link.length for link in stack_plots.links_of(STUDY, near)] == [50, -48, -1.5]
    stack_plots.ranges(ax := plots.new_axes(), near)
    bars = [end for bar in ax.patches if bar.get_width() > 1e-4 for end in bar.get_bbox().intervalx]
    assert bars == pytest.approx([0.08, 0.2, 0.2, 0.92, 0.2, 0.8, 0.2, 0.8], abs=1e-4)
    offset = replace(STUDY, kpcs=[KPC("more", expression="near + 1")])
    assert stack_plots.links_of(offset, pceq.analyze(offset).kpcs["more"]) == []


def test_the_assumptions_name_what_was_assumed():
    parts = [
        replace(STUDY.parameters[0], cp=1.33, shift=0.1),
        replace(STUDY.parameters[1], distribution="uniform"),
    ]
    text = " ".join(
        written(pceq.analyze(replace(STUDY, parameters=[*parts, STUDY.parameters[2]]))).assumptions
    )
    for words in ("case: normal", "±3.99σ", "hub: uniform", "off centre for case", "Held constant: shim"):
        assert words in text


def test_the_title_block_comes_from_the_file_and_then_the_caller_and_prints(tmp_path, visit):
    (tmp_path / "stack.csv").write_text("part,nominal,tol\ncase,80,0.3\n" + f"{'hub ' * 20},-79.5,0.2")
    (tmp_path / "study.toml").write_text(
        '[model]\ntype = "stack"\ntable = "stack.csv"\n'
        '[title_block]\npart = "Gearbox"\nrevision = 2\ndate = 2026-03-01'
    )
    study = pceq.load(tmp_path / "study.toml", lsl=0)
    path = pceq.write_report(pceq.analyze(study), tmp_path / "out", title_block={"revision": "C"})
    assert ("Revision: C",) in openpyxl.load_workbook(path.with_name("tables.xlsx"))["Verdict"].values
    page = visit(path, viewport={"width": 680, "height": 900})  # A4 within its margins
    assert page.locator(".title-block dd").all_inner_texts() == ["Gearbox", "", "C", "", "2026-03-01"]
    assert str(tmp_path) not in page.inner_text("body")
    page.emulate_media(media="print")
    assert page.evaluate("document.documentElement.scrollWidth") <= 680
    assert len(re.findall(rb"/Type /Page\b", page.pdf(format="Letter"))) in (2, 3)


@pytest.mark.parametrize("block", [{"auther": "A"}, {"revision": 1.10}, "Gearbox"])
def test_a_bad_title_block_is_refused(block):
    with pytest.raises(InputError, match="title_block"):
        replace(STUDY, title_block=block)
    assert replace(STUDY, title_block={"date": datetime.date(2026, 3, 1)}).title_block == {
        "date": "2026-03-01"
    }


# The first is a letter that DejaVu Sans lacks, and that matplotlib's own STIX font has.
@pytest.mark.parametrize("name", ["\N{MATHEMATICAL SCRIPT CAPITAL A}", "间隙"])
def test_plots_find_a_font_for_a_name(name):
    if name == "间隙" and not fonts._families_with(frozenset(map(ord, name))):
        pytest.skip("no CJK font is installed")
    plots.bars(ax := plots.new_axes(), {"plain": 1, name: 2}, name)
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # a missing glyph is a warning
        ax.figure.savefig(BytesIO())
    assert len(ax.get_yticklabels()[1].get_fontfamily()) == 2


def test_a_kpc_does_not_pass_while_its_checks_are_incomplete(tmp_path):
    parts = [pceq.Parameter(name, 2, tol=0.1) for name in "ab"]
    study = pceq.Study(lambda a, b: a * b, parts, [pceq.KPC("y", lsl=3, usl=5)], pceq.Goal(min_cpk=1.33))
    analysis = pceq.analyze(study, method=pceq.Adaptive(max_runs=20))
    page = pceq.write_report(analysis, tmp_path).read_text("utf-8")
    assert analysis.meets_goal is False
    assert ">not confirmed</td>" in page and ">pass</td>" not in page


def test_a_zone_is_not_called_constant():
    top = {"type": "plane", "at": [0, 0, 0], "normal": [0, 0, 1], "along": [1, 0, 0], "size": [100, 60]}
    model = pceq.models.Assembly(
        {"base": {"top": top | {"profile": "seat"}}}, outputs={"z": {"point": "base.top"}}
    )
    parameters = [pceq.Parameter("seat", zone=0.2), pceq.Parameter("shim", 1)]
    study = pceq.Study(model, parameters, [pceq.KPC("height", expression="z + shim")])
    assert "Held constant: shim." in repr(pceq.analyze(study))
