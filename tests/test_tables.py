import pytest
from openpyxl import Workbook

from ictus import InputError
from ictus.io.label_tables import read_regions
from ictus.io.tables import read_table
from ictus.io.text import read_json, read_numbers
from ictus.io.writing import write_table

CLEAN = "id,name,x\n007,Zoë,1.5\n010,Noël,n/a\n"
FORMS = {
    "clean": CLEAN.encode(),
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "latin-1": CLEAN.encode("latin-1"),
    "semicolons": CLEAN.replace(",", ";").replace(".", ",").encode(),
    "title and gaps": ("My study, 2020\n\n" + CLEAN.replace("\n", "\r\n,,\r\n")).encode(),
    "header case": CLEAN.replace("id,name,x", " ID , Name,X ").encode(),
}
REQUIRED = {"id": (), "x": ()}


def check(path):
    table = read_table(path, REQUIRED)
    assert table.texts("id") == ["007", "010"]
    assert table.texts("name") == ["Zoë", "Noël"]
    assert table.numbers("x", gaps=True) == pytest.approx([1.5, float("nan")], nan_ok=True)


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_table(form, tmp_path):
    (tmp_path / "t.csv").write_bytes(FORMS[form])
    check(tmp_path / "t.csv")


def test_mixed_encodings_are_refused(tmp_path):
    (tmp_path / "t.csv").write_bytes(CLEAN.encode() + "3,Léa,2".encode("latin-1"))
    with pytest.raises(InputError, match="mixes encodings"):
        read_table(tmp_path / "t.csv", REQUIRED)


def test_workbook(tmp_path):
    book = Workbook()
    for row in (["Title"], [], ["ID", "name", "x"], ["007", "Zoë", 1.5], ["010", "Noël", None]):
        book.active.append(row)
    book.save(tmp_path / "t.xlsx")
    check(tmp_path / "t.xlsx")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,y\n1,2\n", "no column named x"),
        ('id,x\n1,"1,234"\n', "line 2.*thousands or decimals"),
        ("id,x\n1,2,5\n", "line 2 has more cells"),
        ("id,x\n1,two\n", "line 2.*no number"),
        ("id,x,X\n1,2,3\n", "two columns named x"),
    ],
)
def test_doubtful_tables_are_refused(text, message, tmp_path):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_table(tmp_path / "t.csv", REQUIRED).numbers("x")


@pytest.mark.parametrize(
    "text", ["0 1000.5 2000", "0,1000.5,2000", "0, 1000.5, 2000,", "0;1000,5;2000"]
)
def test_lists_of_numbers(text, tmp_path):
    (tmp_path / "n").write_text(text, encoding="utf-16")
    assert read_numbers(tmp_path / "n").tolist() == [[0, 1000.5, 2000]]


def test_sidecar_with_a_byte_order_mark(tmp_path):
    (tmp_path / "s.json").write_text('{"Agent": "Gadovist®"}', encoding="utf-8-sig")
    assert read_json(tmp_path / "s.json") == {"Agent": "Gadovist®"}


def test_region_names_give_side_and_tissue(tmp_path):
    (tmp_path / "l.csv").write_text("ID;Label\n1;Fimbria_L\n2;right lateral ventricle\n3;Cortex\n")
    found = [(r.side, r.tissue.name) for r in read_regions(tmp_path / "l.csv").values()]
    assert found == [("left", "WHITE"), ("right", "CSF"), ("n/a", "GREY")]


def test_text_does_not_become_a_formula(tmp_path):
    write_table(tmp_path / "t.tsv", [{"name": "=1+1", "value": -2.0, "gap": float("nan")}])
    assert (tmp_path / "t.tsv").read_text().splitlines()[1] == "'=1+1\t-2\tn/a"


def test_a_row_of_units_is_no_subject_and_must_be_the_right_unit(tmp_path):
    path = tmp_path / "t.csv"
    path.write_text(
        "id,group,volume,time\n,,(ml),min\n1,Control,3,1\n2,control ,4,2\n3,Control,5,3\n"
    )
    table = read_table(path, {"id": ()})
    assert (table.numbers("volume", unit="ml"), table.levels("group")) == (
        [3, 4, 5],
        ["Control"] * 3,
    )
    with pytest.raises(InputError, match="time is in min"):
        table.numbers("time", unit="s")
    path.write_text("id,volume\nm,n.d.\nx,4\n")
    assert read_table(path, {"id": ()}).texts("id") == ["m", "x"]
