"""Files of observations."""

import re

import numpy as np
import openpyxl
import pytest

import markopula as mk

VALUES = [[0.5, -0.0077], [1.25, 3], [2, 0.25], [0.1, 4], [7, 1]]
LINES = [f"{a},{b}" for a, b in VALUES]


def load(folder, text, **options):
    (folder / "data.csv").write_text(text, "utf-8")
    return mk.load_data(folder / "data.csv", **options)


def beside(header, cells):
    return "\n".join([f"{header},A,B", *(f"{x},{y}" for x, y in zip(cells, LINES, strict=True))])


# Each form, with the words that report what is left out of it.
FORMS = [
    ("column 'day', of text", beside("day", [f"0{k}.01.2020" for k in range(2, 7)])),
    ("column 'date', of dates", beside("date", [43832, 43833, 43833, 43836, 43837])),
    ("column 'x', of dates", beside("x", range(20200102, 20200107))),
    ("column 'x', of dates", beside("x", [f"0{k}/2020" for k in range(2, 7)])),
    ("column 1, of row numbers", beside("", range(5))),
    ("column 'year', of row numbers", beside("year", range(2001, 2006))),
    ("line 1, 'Returns'", "\n".join(["Returns", "", "A,B", *LINES])),
    ("line 2, '(m) (kg)'", "\n".join(["A,B", "(m),(kg)", *LINES])),
    ("line 2, '(1) (2)'", "\n".join(["A,B", "(1),(2)", *LINES])),
    ("line 7, 'Source: us'", "\n".join(["A,B", *LINES, "Source: us"])),
    ("line 6, a total", "\n".join([*LINES, "Total,10.85,8.2423"])),
    ("line 6, 'Std. dev. 1 2'", "\n".join([*LINES, "Std. dev.,1,2"])),
    ("line 7, 'Skew 1 2'", beside("x", [f"2020-01-0{k}" for k in range(2, 7)]) + "\nSkew,1,2"),
    ("column 'x', of dates", beside("x", [200011, 200012, 200101, 200102, 200103])),
    ("line 2, a comment", "\n".join([LINES[0], "#9,8,7", *LINES[1:]])),
]


@pytest.mark.parametrize(("words", "text"), FORMS, ids=[words for words, _ in FORMS])
def test_what_is_left_out_is_reported(words, text, tmp_path):
    with pytest.warns(mk.MarkopulaWarning, match=re.escape(f"left out {words}")):
        assert load(tmp_path, text).tolist() == VALUES


@pytest.mark.parametrize("spelling", ["(0.0077)", "0.0077-", "(0.77%)", "\N{MINUS SIGN}.0077"])
def test_negative_numbers(spelling, tmp_path):
    assert load(tmp_path, "\n".join(LINES).replace("-0.0077", spelling)).tolist() == VALUES


def test_columns_by_name(tmp_path):
    text = "id;name;A;B\n1;x;0,5;2\n2;y;1,25;3e-1\n"
    assert load(tmp_path, text, columns=["B", "A"]).tolist() == [[2, 0.5], [0.3, 1.25]]


@pytest.mark.parametrize(("delimiter", "mark"), [(",", "."), (";", ","), (" ", "."), ("\t", ".")])
def test_a_long_file_is_read_to_the_last_bit(delimiter, mark, tmp_path):
    values = np.random.default_rng(0).normal(size=(1000, 3)) * 10.0 ** np.array([-8, 0, 8])
    lines = [delimiter.join(map(repr, row)).replace(".", mark) for row in values.tolist()]
    assert (load(tmp_path, "\n".join([delimiter.join("abc"), *lines])) == values).all()
    lines[700] = lines[700].replace("e", "x", 1)
    with pytest.raises(mk.MarkopulaError, match="line 701, column 1"):
        load(tmp_path, "\n".join(lines))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("A,B\n0.5,2\n0.7,\n0.1,3\n", "line 3, column 2 has nothing"),
        ("A,B\n0.5,2\n0.1,3\nNA,NA\n", "line 4, column 1 has 'NA'"),
        ("A,B\n0.5,2\n#DIV/0!,#DIV/0!\n0.1,3\n", "line 3, column 1 has the spreadsheet error"),
        ("A,B\n0.5,2\n1e999,3\n", "too large"),
    ],
)
def test_a_cell_without_a_number_is_named(text, cause, tmp_path):
    with pytest.raises(mk.MarkopulaError, match=cause):
        load(tmp_path, text)


@pytest.mark.parametrize("read", [mk.load_data, mk.load])
@pytest.mark.parametrize("is_row", [True, False])
@pytest.mark.parametrize(("cell", "cause"), [("=A1*2", "no stored value"), ("#DIV/0!", "#DIV/0!")])
def test_a_workbooks_formulas_do_not_vanish(cell, cause, is_row, read, tmp_path):
    book, rows = (
        openpyxl.Workbook(),
        np.array([[0.8, 0.1, 0.1], [0.2, 0.7, 0.1], [cell] * 3], object),
    )
    for row in (rows if is_row else rows.T).tolist():
        book.active.append(row)
    book.save(tmp_path / "data.xlsx")
    with pytest.raises(mk.MarkopulaError, match=cause):
        read(tmp_path / "data.xlsx")


def test_numeric_tickers_are_a_header(tmp_path):
    with pytest.warns(mk.MarkopulaWarning, match="taken for the header"):
        found = load(tmp_path, "7203,6758\n" + "0.01,-0.02\n" * 6, columns=["6758"])
    assert found.tolist() == [[-0.02]] * 6


def test_points_that_may_separate_thousands(tmp_path):
    text = "a;b\n1.234;987\n998;1.500"
    with pytest.warns(mk.MarkopulaWarning, match="thousands"):
        load(tmp_path, text)
    assert load(tmp_path, text, decimal=",").tolist() == [[1234, 987], [998, 1500]]
