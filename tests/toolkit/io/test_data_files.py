"""Files of observations."""

import re

import numpy as np
import openpyxl
import pytest
import xlsxwriter
from languages import needs_r, run_r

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


@needs_r
@pytest.mark.parametrize(
    "writer",
    ["write.table(x, f)", "write.table(x, f, sep = ',', quote = FALSE)", "write.csv2(x, f)"],
)
def test_rs_files_keep_their_headers_on_their_columns(writer, tmp_path):
    run_r(f"x <- data.frame(A = 1:3/2, B = 4:6/2, C = 7:9/2); f <- 'r.txt'; {writer}", tmp_path)
    found = mk.load_data(tmp_path / "r.txt", columns=["B", "C"])
    assert found.tolist() == [[2, 3.5], [2.5, 4], [3, 4.5]]


def test_quotes_are_read_before_comments(tmp_path):
    text = 'A,B,note\n1,2,"first\n# second"\n3,4,x\n5,6,"y"\n'
    assert load(tmp_path, text, columns=["A", "B"]).tolist() == [[1, 2], [3, 4], [5, 6]]
    for broken in (text.replace('second"', "second"), text.replace('"y"', '"y') + "7,8,z"):
        with pytest.raises(mk.MarkopulaError, match=r"line [25] has a quote that is not closed"):
            load(tmp_path, broken, columns=["A", "B"])


@pytest.mark.parametrize("gap", ["-99.99", "-999", "-9999.0", ".", "", "NA", "#N/A"])
def test_a_gap_is_an_error_or_is_dropped(gap, tmp_path):
    text = "\n".join(["A,B", LINES[0], f"3,{gap}", *LINES[1:]])
    with pytest.raises(mk.MarkopulaError, match=r'line 3, column 2 .* gaps="drop"'):
        load(tmp_path, text)
    with pytest.raises(mk.MarkopulaError, match=r'line 3, column 2 .* gaps="drop"'):
        mk.families.clayton().fit(tmp_path / "data.csv")
    with pytest.warns(mk.MarkopulaWarning, match="1 of the rows for their gaps"):
        assert load(tmp_path, text, gaps="drop").tolist() == VALUES


def test_other_markers_or_none(tmp_path):
    text = "A,B\n1,-999\n7,-1\n3,x\n4,5"
    with pytest.warns(mk.MarkopulaWarning, match="2 of the rows"):
        assert load(tmp_path, text, missing=[-1, "x"], gaps="drop").tolist() == [[1, -999], [4, 5]]
    assert load(tmp_path, "A,B\n1,-999\n3,4", missing=[]).tolist() == [[1, -999], [3, 4]]


@pytest.mark.parametrize(
    "text",
    [
        "DATE,DGS10\n2020-01-01,.\n2020-01-02,1.88\n2020-01-03,1.80\n",
        "observation_date,DGS10\n2020-01-01,\n2020-01-02,1.88\n2020-01-03,1.80\n",
        '"DATE","TIME PERIOD","Yield (FM.D)"\n"2020-01-02","02 Jan 2020","1.88"\n'
        '"2020-01-03","03 Jan 2020","1.80"\n"2020-01-04","04 Jan 2020",""\n',
    ],
)
def test_one_series_beside_its_dates(text, tmp_path):
    with pytest.warns(mk.MarkopulaWarning, match="1 of the rows for their gaps"):
        assert load(tmp_path, text, gaps="drop").tolist() == [[1.88], [1.8]]


@pytest.mark.filterwarnings("ignore:.*left out")
def test_blocks_as_in_kenneth_frenchs_files(tmp_path):
    text = (
        "This file was created using the 202412 database.\nMissing data are -99.99 or -999.\n\n"
        "  Monthly Returns\n,Food,Beer\n192607,  0.56, -5.19\n"
        "192608,  2.59,-99.99\n192609, 1.16, 4.02\n"
        "\n\n  Annual Returns\n,Food,Beer\n  1927, 33.5, 20.1\n  1928, 29.7, 10.4\n"
        "\nCopyright 2024\n"
    )
    with pytest.raises(mk.MarkopulaError, match="choose one with block="):
        load(tmp_path, text)
    assert load(tmp_path, text, block=1, gaps="drop").tolist() == [[0.56, -5.19], [1.16, 4.02]]
    assert load(tmp_path, text, block=2).tolist() == [[33.5, 20.1], [29.7, 10.4]]


def workbook(folder, *rows):
    with xlsxwriter.Workbook(folder / "data.xlsx") as book:
        sheet = book.add_worksheet()
        for k, row in enumerate([("A", "B"), *rows]):
            sheet.write_row(k, 0, row)
    return folder / "data.xlsx"


def test_a_formula_that_was_never_calculated_is_no_zero(tmp_path):
    assert mk.load_data(workbook(tmp_path, (1, 0), (3, 4))).tolist() == [[1, 0], [3, 4]]
    with pytest.raises(mk.MarkopulaError, match="line 3, column 2 has a formula"):
        mk.load_data(workbook(tmp_path, (1, 2), (3, "=A3*2")))


@pytest.mark.parametrize("decimal", [None, ","])
def test_a_workbooks_numbers_have_no_decimal_mark(decimal, tmp_path):
    path = workbook(tmp_path, (1.234, "1,25"), (2.345, 1.5))
    assert mk.load_data(path, decimal=decimal).tolist() == [[1.234, 1.25], [2.345, 1.5]]


@pytest.mark.filterwarnings("ignore:.*(left out|taken for the header)")
@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("Made from the 202312 data.\n\n  5y 10y\n192607 1.5 2.5\n192608 1.1 2", {}),
        (
            "  x y\n192607 9 9\n192608 8 8\n\nAnnual\n  5y 10y\n1927 1.5 2.5\n1928 1.1 2",
            {"block": 2},
        ),
        (",5,10\n2020-01-01,1.5,2.5\n2020-01-02,1.1,2", {"columns": ["5", "10"]}),
        (",5,10\n0,1.5,2.5\n1,1.1,2", {"columns": [5, 10]}),
        ("Maturity,5,10\n2020-01-01,1.5,2.5\n2020-01-02,1.1,2", {"columns": ["5", "10"]}),
        ("Unit:,%,%\nMultiplier:,1,1\nPeriod,5y,10y\n2020-01-01,1.5,2.5\n2020-01-02,1.1,2", {}),
        ("5y,10y\n12,\n15,\n0.1,\n7,\n9,\n1.5,2.5\n1.1,2", {"gaps": "drop"}),
        ('"5y" "10y"\n"1" 1,5 2,5\n"2" 1,1 2', {}),
        ("5y,10y\n1.5,2.5,a remark\n1.1,2", {"columns": np.array(["5y", "10y"])}),
    ],
)
def test_headers_stay_on_their_columns(text, options, tmp_path):
    found = load(tmp_path, text, **{"columns": ["5y", "10y"]} | options)
    assert found.tolist() == [[1.5, 2.5], [1.1, 2]]


def test_no_gap_of_one_series_goes_unsaid(tmp_path):
    for text in ('a\n0.1\n""\n0.3\n', "a,b\n12,\n15,\n11,\n17,25\n16,27\n"):
        with pytest.raises(mk.MarkopulaError, match="which is a gap"):
            load(tmp_path, text)
    with pytest.warns(mk.MarkopulaWarning, match="line 3 and any others with no value"):
        assert load(tmp_path, "ab\n0.1\n\n0.3\n", columns="ab").tolist() == [[0.1], [0.3]]
