import csv
import io

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mainswatch import InputError
from mainswatch.tables import read_table, write_csv


@pytest.fixture
def table(tmp_path):
    def table(content, **options):
        path = tmp_path / "pipes.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, ["pipe_id", "cost"], ["note"], **options)

    return table


@pytest.mark.parametrize(
    "content",
    [
        "pipe_id,cost\nSüd,1234.5\n",
        "Costs for 2025\n\n Pipe ID ; COST ;\n;;\n Süd ; 1.234,5 ;\n".encode("cp1252"),
        "cost\tx\tPIPE-ID\r\n1 234,5\t\tSüd\r\n".encode("utf-16"),
        '\ufeffsep=,\n"pipe_id","cost"\n="Süd","1,234.50"\npipe_id,cost\n',
        "#pipe_id|cost\rSüd|1’234.5\r",
        "pipe_id,cost\n,[EUR]\nSüd,1.2345E+03",
        "pipe_id,cost\nSüd,１２３４.５",
        "Pipe ID [-],Cost (EUR)\nSüd,1234.5",
        'pipe_id,cost\n,$\nSüd,"$1,234.50"',
        "pipe_id;cost\nmm;EUR/m\nSüd;1.234,50 €",
    ],
)
def test_every_dialect_gives_the_same_row(table, content):
    (row,) = table(content, expected=["Süd"])
    assert (row["pipe_id"], row.number("cost"), row["note"], row.number("note", 7)) == ("Süd", 1234.5, "", 7)


def test_the_table_is_found_on_any_sheet_of_a_workbook(table):
    workbook, file = openpyxl.Workbook(), io.BytesIO()
    workbook.active.append(["Read me"])
    sheet = workbook.create_sheet("Pipes")
    for row in (["Pipe ID", "Cost"], [17, 1.125]):
        sheet.append(row)
    workbook.save(file)
    (row,) = table(file.getvalue())
    assert (row["pipe_id"], row.number("cost")) == ("17", 1.125)
    assert row.place.endswith('pipes.csv, sheet "Pipes", row 2')


@pytest.mark.filterwarnings("error")
def test_expected_ids_settle_the_code_page(table):
    assert table("pipe_id,cost\nPč,1".encode("cp1250"), expected=["Pč"])[0]["pipe_id"] == "Pč"


def test_a_guessed_code_page_is_reported_and_can_be_overruled(table, recwarn):
    content = "pipe_id,cost\nP1,1\n서울,1".encode("cp949")
    with pytest.warns(UserWarning, match=r"pipes.csv: not UTF-8, so it was read as \w+.*--encoding"):
        table(content)
    assert table(content, encoding="cp949")[1]["pipe_id"] == "서울"
    assert table(content, encoding="gbk")[1]["pipe_id"] == "辑匡"
    assert table("pipe_id,cost\n서울,1", encoding="gbk")[0]["pipe_id"] == "서울"  # as UTF-8 shows
    assert not recwarn.list
    for encoding, message in (("ascii", "line 3: the text is not ascii"), ("zip", "not an encoding")):
        with pytest.raises(InputError, match=message):
            table(content, encoding=encoding)


@pytest.mark.parametrize("name", ["Notes", "noet", "crew note"])
def test_an_optional_column_under_a_near_name_is_reported(table, name):
    with pytest.warns(UserWarning, match=f'the column "{name}" was ignored. If it is the note'):
        table(f"pipe_id,cost,owner,{name}\na,1,city,x")


def test_a_sum_beneath_the_rows_is_left_out_with_a_warning_unless_it_is_an_id(table):
    content = "pipe_id,cost\na,1\nb,2\nTotal,3\n,\n"
    with pytest.warns(UserWarning, match='row 4: "Total" was taken for a sum'):
        assert [row["pipe_id"] for row in table(content)] == ["a", "b"]
    assert len(table(content, expected=["a", "b", "Total"])) == 3


def test_a_last_row_named_total_is_kept_if_it_holds_more_than_numbers(table):
    rows = table("pipe_id,cost,note\na,1,\nTotal,3,the inlet")
    assert [row["pipe_id"] for row in rows] == ["a", "Total"]


def test_a_first_row_whose_id_looks_like_a_unit_is_kept(table):
    assert [row["pipe_id"] for row in table("pipe_id,cost\nm,-\na,1", expected=["m", "a"])] == ["m", "a"]


@pytest.mark.parametrize(
    ("rows", "cost"),
    [("a;1.500\nb;2,5", 1500), ("a;1.500\nb;2.5", 1.5), ("a;1,500\nb;2.5", 1500), ("a;1,500", 1.5)],
)
def test_other_rows_settle_a_number_that_reads_both_ways(table, rows, cost):
    assert table("pipe_id;cost\n" + rows)[0].number("cost") == cost


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "The file is empty"),
        ("pipe_id,price\na,1", 'no column named cost. The nearest row is "pipe_id,price"'),
        ("pipe_id,cost,Cost\na,1,2", "row 1: two columns are named cost"),
        ("pipe_id,cost (2024),cost (2025)\na,1,2", "row 1: two columns are named cost"),
        ("pipe_id,cost\n\na,1,5", "row 3: 3 cells under a header of 2"),
        ("pipe_id,cost\na,nan", 'row 2: cost is "nan"'),
        ("pipe_id,cost\na,1e999", "not a number"),
        ("pipe_id,cost\na,", "row 2: cost is empty"),
        ('pipe_id,cost\na,"1,500"', "row 2: .* could be 1.5 or 1500"),
        ("pipe_id;cost\na;1.500", "row 2: .* could be 1.5 or 1500"),
        ('pipe_id,cost,note\na,1,"6 inch\nb,2,\nc,3,\n', "row 2: a quotation mark is not closed"),
        (b"\xd0\xcf\x11\xe0" + bytes(60), "Save it as plain .xlsx"),
    ],
)
def test_a_refusal_names_the_row_and_the_cause(table, content, message):
    with pytest.raises(InputError, match=message):
        [row.number("cost") for row in table(content)]


def test_text_is_written_so_that_no_spreadsheet_computes_it():
    stream = io.StringIO()
    write_csv(stream, ["=a"], [["=1+1", "@x", "-x", "\t+y", "-1.5", -1.5, np.float32(0.1), np.nan, None]])
    assert list(csv.reader(io.StringIO(stream.getvalue()))) == [
        ["'=a"],
        ["'=1+1", "'@x", "'-x", "'\t+y", "-1.5", "-1.5", "0.1", "", ""],
    ]


TEXT = st.text("ab1 ,;|\t\n\"'=+-@é水", min_size=1, max_size=8).filter(lambda text: text == text.strip())


@settings(derandomize=True, max_examples=150, deadline=None)
@given(st.lists(st.tuples(TEXT, st.floats(allow_nan=False, allow_infinity=False)), min_size=1, max_size=4))
def test_what_is_written_is_read_back(tmp_path_factory, rows):
    path = tmp_path_factory.getbasetemp() / "round-trip.csv"
    write_csv(path, ["id", "value"], rows)
    assert [(row["id"], row.number("value")) for row in read_table(path, ["id", "value"])] == rows
