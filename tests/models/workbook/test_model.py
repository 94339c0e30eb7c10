"""What a workbook model accepts, and what it refuses with the cell's address."""

import pickle
import sys
import zipfile

import pytest
from openpyxl.workbook.defined_name import DefinedName

import pceq
from pceq.models import Workbook
from pceq.models.workbook import book as reader

X, Y = {"x": "Calc!A1"}, {"y": "Calc!C1"}
DOUBLED = {"A1": 3, "B1": ("=2*A1", 6), "C1": ("=B1+1", 7)}
DATA_TABLE = '<c r="E5"><f t="dataTable" ref="E5:E6" dt2D="0" dtr="0" r1="A1"/><v>1</v></c>'


def test_cells_and_names_on_any_sheet(write_book):
    cells = {
        "A1": 3,
        "Bob's data!B2": 4,
        "Bob's data!B3": 10,
        "Out!A1": ("=SQRT(Calc!A1^2+side^2)*scale", 50),
    }

    def local_name(book):
        book["Out"].defined_names["result"] = DefinedName("result", attr_text="Out!$A$1")

    path = write_book(
        cells, names={"side": "'Bob''s data'!$B$2", "scale": "'Bob''s data'!$B$3"}, prepare=local_name
    )
    before = path.read_bytes()
    inputs = {"a": "calc!$a$1", "b": "SIDE", "scale": "Bob's data!B3"}
    model = Workbook(path, inputs=inputs, outputs={"c": "result"})
    assert model(a=5, b=12, scale=2) == {"c": 26} and model.notices == ()
    assert path.read_bytes() == before and list(path.parent.iterdir()) == [path]


def test_a_range_gives_an_output_for_each_cell(write_book):
    copied = {
        "B1": '<c r="B1"><f t="shared" ref="B1:B3" si="0">$A$1*ROW()+C1</f><v>3</v></c>',
        "B2": '<c r="B2"><f t="shared" si="0"/><v>16</v></c>',
        "B3": '<c r="B3"><f t="shared" si="0"/><v>9</v></c>',
    }
    model = Workbook(write_book({"A1": 3, "C2": 10}, xml=copied), inputs=X, outputs={"f": "B1:B3"})
    assert model.outputs == ("f[0]", "f[1]", "f[2]")
    assert model(x=2) == {"f[0]": 2, "f[1]": 14, "f[2]": 6}


def test_the_first_cell_that_differs_from_its_saved_value_is_named(write_book):
    path = write_book({"A1": 3, "B1": ("=2*A1", 6.001), "C1": ("=B1+1", 7.001)})
    with pytest.raises(pceq.InputError, match=r"Calc!B1: .* saved with 6.001, but recalculates to 6;"):
        Workbook(path, inputs=X, outputs=Y)


def test_a_difference_shows_in_small_units_too(write_book):
    path = write_book({"A1": 3, "C1": ("=A1*1E-15", 4e-15)})
    with pytest.raises(pceq.InputError, match=r"Calc!C1: .* saved with 4e-15"):
        Workbook(path, inputs=X, outputs=Y)


def test_rounding_that_excel_shows_as_zero_is_no_difference(write_book):
    cells = {"A1": 100.1, "A2": 100, "A3": 0.1, "B1": ("=A1-A2-A3", 0), "C1": ("=B1*10", 0)}
    assert Workbook(write_book(cells), inputs=X, outputs=Y)(x=100.2)["y"] == pytest.approx(1)


def test_without_saved_values_it_says_so(write_book):
    model = Workbook(write_book({"A1": 3, "C1": "=A1^2"}), inputs=X, outputs=Y)
    result = pceq.analyze(pceq.Study(model, [pceq.Parameter("x", 4, tol=0.1)], [pceq.KPC("y")]))
    assert model(x=4) == {"y": 16} and "Excel's own results could not be made" in result.warnings[0]


def test_an_input_without_effect_is_named(write_book):
    model = Workbook(write_book(DOUBLED | {"A2": 1}), inputs=X | {"z": "A2"}, outputs=Y)
    assert "No output depends on the input z (Calc!A2)" in model.notices[0]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"A1": ("=1+2", 3)}, "inputs.x: Calc!A1 holds a formula"),
        ({"A1": "3 mm"}, "inputs.x: Calc!A1 holds the text '3 mm'"),
        ({"B1": 6}, "outputs.y: Calc!C1 depends on none of the inputs"),
        ({"B1": ("=1/(A1-3)", "#DIV/0!"), "C1": ("=B1+1", "#DIV/0!")}, r"C1: .*#DIV/0! \(from Calc!B1\)"),
        ({"C1": ('=A1&" mm"', "3 mm")}, "Calc!C1: .* the text '3 mm'"),
        ({"B1": ("=A1+C1/2", 6)}, "circular reference .*Calc!C1 reads Calc!B1 reads Calc!C1"),
        ({"B1": ("=IFERROR(MyMacro(A1),6)", 6)}, "Calc!B1: .*MYMACRO, which is a macro"),
        ({"B1": ("=_xll.Steam(A1)", 6)}, "Calc!B1: .*STEAM"),
        ({"B1": ("=IFERROR(A1*widht,6)", 6)}, "Calc!B1: .*unknown name 'widht'"),
        ({"B1": ("=A1*[1]Data!A1", 6)}, "Calc!B1: .*another workbook"),
        ({"B1": ("=2*A1+0*RAND()", 6)}, "Calc!B1: .*RAND"),
        ({"B1": ("=A1+5*E5-2", 6)}, "Calc!E5: .*data table"),
    ],
)
def test_a_fault_on_the_way_to_an_output(write_book, cells, message):
    path = write_book(DOUBLED | cells, xml={"E5": DATA_TABLE})
    with pytest.raises(pceq.InputError, match=message):
        Workbook(path, inputs=X, outputs=Y)


def test_what_no_output_needs_does_not_stop_it(write_book):
    faults = {"F1": "=F2", "F2": "=F1", "F3": "=MyMacro(A1)", "F4": ("=1/0", "#DIV/0!"), "F5": ("=A1", 99)}
    model = Workbook(write_book(DOUBLED | faults, xml={"E5": DATA_TABLE}), inputs=X, outputs=Y)
    assert model(x=5) == {"y": 11} and model.notices == ()


@pytest.mark.parametrize(
    ("inputs", "outputs", "message"),
    [
        ({"x": "Calk!A1"}, Y, "inputs.x: there is no sheet 'Calk'; did you mean 'Calc'"),
        ({"x": "lenght"}, Y, "inputs.x: .*did you mean 'length'"),
        ({"x": "A1"}, Y, "inputs.x: 'A1' could be on several sheets"),
        ({"x": "Calc!A1:B1"}, Y, "inputs.x: Calc!A1:B1 is a range"),
        (X | {"z": "length"}, Y, "inputs.z: Calc!A1 is the cell of x already"),
        (X, {"y": "Calc!A1:C2"}, "outputs.y: .*one row or column"),
        (X, {"y": "Calc!D9"}, "Calc!D9: .*gives nothing"),
        (X, {}, "outputs: there is none"),
    ],
)
def test_a_wrong_reference(write_book, inputs, outputs, message):
    path = write_book(DOUBLED | {"Other!A1": 1}, names={"length": "Calc!$A$1"})
    with pytest.raises(pceq.InputError, match=message):
        Workbook(path, inputs=inputs, outputs=outputs)


def test_an_error_at_other_inputs_is_a_failed_run(write_book):
    path = write_book({"A1": 4, "B1": ("=SQRT(A1)", 2), "C1": ("=B1+1", 3)})
    model = Workbook(path, inputs=X, outputs=Y)
    with pytest.raises(pceq.ModelError, match=r"Calc!C1: the output y gives #NUM! \(from Calc!B1\)"):
        model(x=-1)
    assert model(x=9) == {"y": 4}


def test_a_chain_of_thousands_of_formulas(write_book):
    chain = {f"C{row}": f"=C{row + 1}+1" for row in range(1, 5000)}
    model = Workbook(write_book({"A1": 3, "C5000": "=A1"} | chain), inputs=X, outputs=Y)
    assert model(x=1) == {"y": 5000}


def test_workers_and_the_run_store(write_book, tmp_path):
    def analysis(cells, **options):
        model = Workbook(write_book(cells), inputs=X, outputs=Y)
        assert model(x=1) == pickle.loads(pickle.dumps(model))(x=1)
        study = pceq.Study(model, [pceq.Parameter("x", 3, sigma=0.1)], [pceq.KPC("y")])
        return pceq.analyze(study, store=tmp_path / "runs.sqlite", **options)

    assert analysis(DOUBLED, jobs=2).kpcs["y"].std == pytest.approx(0.2)
    assert analysis(DOUBLED | {"A5": "A new label"}).model_runs == 0
    assert analysis(DOUBLED | {"C1": ("=B1+A1", 9)}).kpcs["y"].std == pytest.approx(0.3)


@pytest.mark.parametrize(
    ("content", "message"),
    [(None, "cannot be read"), (b"a,b\n1,2\n", "not a readable XLSX"), (b"\xd0\xcf\x11\xe0", "old .xls")],
)
def test_a_file_of_another_kind(write_book, tmp_path, content, message):
    if content:
        (tmp_path / "a.xlsx").write_bytes(content)
    with pytest.raises(pceq.InputError, match=f"a.xlsx: .*{message}"):
        Workbook(tmp_path / "a.xlsx", inputs=X, outputs=Y)


def test_the_limit_of_size_counts_what_is_unpacked(write_book, monkeypatch):
    path = write_book(DOUBLED)
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(name, content + b" " * 2_000_000 * ("sheet1" in name))
    monkeypatch.setattr(reader, "MAX_BYTES", 1_000_000)
    with pytest.raises(pceq.InputError, match="more than 1 MB"):
        Workbook(path, inputs=X, outputs=Y)


def test_without_the_extra_it_gives_the_install_command(write_book, monkeypatch):
    monkeypatch.setitem(sys.modules, "ironcalc", None)
    with pytest.raises(pceq.InputError, match=r'pip install "pceq\[workbook\]"'):
        Workbook(write_book(DOUBLED), inputs=X, outputs=Y)
