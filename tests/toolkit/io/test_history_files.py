"""Histories as people save them."""

from datetime import date, datetime

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest
from support import about

import markopula as mk

ROWS = [
    ("Acme", date(2019, 1, 31), "BB+"),
    ("Acme", date(2020, 3, 4), "B"),
    ("Acme", date(2021, 5, 6), "D"),
    ("NA", date(2019, 7, 8), "B"),
    ("NA", date(2020, 7, 8), "BB+"),
    ("NA", date(2020, 9, 10), "NR"),
    ("NA", date(2021, 1, 2), "AA"),
    ("NA", date(2021, 2, 1), "AA"),
]
HEADERS = "subject", "time", "state"


def check(seen):
    assert seen.states == ("AA", "BB+", "B", "D")
    assert seen.absorbing == ("D",)
    assert seen.counts.tolist() == [[1, 0, 0, 0], [0, 0, 1, 0], [0, 1, 0, 1], [0, 0, 0, 0]]
    assert seen.exposure * 365.25 == about([30, 398 + 64, 428 + 366, 0], rel=1e-11)
    assert list(seen.chain().parameters) == ["q_BBp_B", "q_B_BBp", "q_B_D"]


def saved(tmp_path, rows, form="%Y-%m-%d", delimiter=","):
    lines = [HEADERS, *((a, f"{b:{form}}" if isinstance(b, date) else b, c) for a, b, c in rows)]
    (path := tmp_path / "ratings.csv").write_text("\n".join(map(delimiter.join, lines)))
    return path


@pytest.mark.parametrize("delimiter", ",;\t|")
@pytest.mark.parametrize(
    "form",
    ["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%d-%b-%y", "%Y%m%d", "%Y/%m/%d 09:30", "%d %B %Y"],
)
def test_dates_and_delimiters(tmp_path, form, delimiter):
    check(mk.load_histories(saved(tmp_path, ROWS, form, delimiter), exact=True))


def test_frames_and_workbooks(tmp_path):
    frame = pd.DataFrame(ROWS, columns=HEADERS)
    stamps = frame.assign(time=pd.to_datetime(frame.time), state=frame.state.astype("category"))
    book = openpyxl.Workbook()
    for row in [HEADERS, *ROWS]:
        book.active.append(row)
    book.save(tmp_path / "book.xlsx")
    for source in (
        frame,
        stamps[::-1],
        stamps.set_index(["subject", "time"]),
        stamps.assign(time=stamps.time.dt.tz_localize("Asia/Tokyo")),
        stamps.assign(time=stamps.time - datetime(2000, 1, 1)),
        pl.DataFrame(ROWS, HEADERS, orient="row"),
        tmp_path / "book.xlsx",
    ):
        check(mk.load_histories(source, exact=True))


def test_a_spreadsheets_day_numbers_and_a_label_in_two_spellings():
    subjects, dates, states = map(list, zip(*ROWS, strict=True))
    rows = {"subject": subjects, "Date": [(x - date(1899, 12, 30)).days for x in dates]}
    check(mk.load_histories(rows | {"state": states}, time="Date", exact=True))
    with pytest.warns(mk.MarkopulaWarning, match="'AA' and 'aa' count as two states"):
        mk.load_histories(rows | {"state": [*states[:-1], "aa"]}, time="Date")


def test_an_ambiguous_date_needs_an_option(tmp_path):
    path = saved(tmp_path, ROWS[1:], "%d/%m/%Y")
    with pytest.raises(mk.ModelError, match=r"subject 'Acme', line 2 has '04/03/2020'.*dayfirst="):
        mk.load_histories(path)
    spans = [mk.load_histories(path, dayfirst=x).exposure[0] * 365.25 for x in (True, False)]
    with pytest.raises(mk.ModelError, match="line 2 has '31/01/2019', which is no number or date"):
        mk.load_histories(saved(tmp_path, ROWS, "%d/%m/%Y"), dayfirst=False)
    assert spans == about([30, 30], rel=1e-10)


@pytest.mark.parametrize(
    ("row", "cause", "option"),
    [
        (
            ("Acme", date(2020, 3, 4), "AA"),
            "line 10 has 'AA', and line 3 has 'B'",
            {"ties": "first"},
        ),
        (
            ("Acme", date(2022, 1, 1), "B"),
            "line 10 follows the absorbing state 'D'",
            {"after_absorbing": "drop"},
        ),
        (("Acme", "", "B"), "line 10 has no time", {"gaps": "drop"}),
        (("Acme", date(2020, 1, 1), ""), "line 10 has no state", {"gaps": "drop"}),
    ],
)
def test_a_bad_row_is_named_and_an_option_leaves_it_out(tmp_path, row, cause, option):
    path = saved(tmp_path, [*ROWS, row])
    with pytest.raises(mk.ModelError, match=f"subject 'Acme', {cause}.*{next(iter(option))}="):
        mk.load_histories(path, exact=True)
    with pytest.warns(mk.MarkopulaWarning, match="left out 1 of the rows.*'Acme', line 10"):
        check(mk.load_histories(path, exact=True, **option))


def test_a_history_may_restart_and_go_on_to_the_end(tmp_path):
    path = saved(tmp_path, [*ROWS, ("Acme", date(2022, 1, 1), "B")])
    with pytest.warns(mk.MarkopulaWarning, match="1 of the histories stop as they enter a state"):
        check(mk.load_histories(path, exact=True, after_absorbing="restart"))
    seen = mk.load_histories(path, exact=True, after_absorbing="restart", end=date(2022, 2, 1))
    assert seen.exposure * 365.25 == about([30 + 365, 462, 794 + 31, 0], rel=1e-11)
    with pytest.raises(mk.ModelError, match="subject 'Acme', line 10 is later than the end"):
        mk.load_histories(path, exact=True, after_absorbing="restart", end="2021-12-31")


def test_numbers_with_decimal_commas_and_a_withdrawal_as_a_state(tmp_path):
    path = saved(tmp_path, [("1", "0,5", "A"), ("1", "2,25", "NR"), ("1", "3", "A")], delimiter=";")
    seen = mk.load_histories(path, censored=[])
    assert (seen.states, seen.exposure.tolist()) == (("A", "NR"), [1.75, 0.75])
    assert seen.chain().firms == ()


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        ({}, {"state": "rating"}, "state= must name one column.*'subject', 'time', 'state'"),
        ({}, {"exact": [7]}, "exact has '7', which is not among the states"),
        ({}, {"ties": "mean"}, "ties must be"),
        ({}, {"end": 9}, "end needs exact"),
        ({"time": [0, "soon"]}, {}, "row 2 has 'soon', which is no number or date"),
        ({"time": ["2020-02-03", "2020-02-30"]}, {}, "row 2 has '2020-02-30', which is no date"),
        ({"time": [0, np.inf]}, {}, "row 2 has an infinite time"),
        ({"subject": [1, 2]}, {}, "no subject has a second sighting"),
        ({"state": [1]}, {}, "one length"),
    ],
)
def test_bad_input(change, options, cause):
    with pytest.raises(mk.ModelError, match=cause):
        mk.load_histories({"subject": [1, 1], "time": [0, 1], "state": [1, 2]} | change, **options)


def table(times, states="ADAA"):
    return {"subject": [1, 1, 2, 2][: len(times)], "time": times, "state": list(states)}


@pytest.mark.parametrize("odd", [0, 2022013, 99991231, 99999999, "9999-12-31", "1900-01-01"])
@pytest.mark.parametrize("row", [0, 3])
def test_a_placeholder_among_dates_is_named(odd, row):
    times = [20200131, 20210131, 20200228, 20220131]
    if isinstance(odd, str):
        times = ["2020-01-31", "2021-01-31", "2020-02-28", "2022-01-31"]
    times[row] = odd
    with pytest.raises(mk.ModelError, match=f"row {row + 1} has '{odd}'"):
        mk.load_histories(table(times))


@pytest.mark.parametrize("end", [np.nan, np.inf])
def test_the_end_is_finite(end):
    with pytest.raises(mk.ModelError, match="finite"):
        mk.load_histories(table([0, 1, 0, 2]), exact=True, end=end)


def test_a_selective_default_is_a_default():
    seen = mk.load_histories(table([0, 1, 0, 2], ["B", "SD", "B", "D"]), exact=True)
    assert float(seen.chain().fit(seen).marginal().sf(3)) == about(np.exp(-2), rel=1e-7)


def test_a_default_after_a_withdrawal_is_reported():
    rows = {"subject": [1, 1, 1], "time": [0, 1, 2], "state": ["B", "NR", "D"]}
    with pytest.warns(mk.MarkopulaWarning, match="1 of the absorbing rows .* row 3"):
        mk.load_histories(rows, exact=True)


def test_a_list_of_changes_that_is_read_as_visits_gets_a_warning():
    rows = {"subject": [1] * 30, "time": range(30), "state": list("AB" * 15)}
    with pytest.warns(mk.MarkopulaWarning, match="exact=True"):
        mk.load_histories(rows)
