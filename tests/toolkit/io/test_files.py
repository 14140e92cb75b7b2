import re
import warnings
from functools import partial

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy.linalg import expm
from support import EXAMPLES, about

import markopula as mk
from markopula import cli
from markopula.derivations.data.ratings import credit_order

Q = np.array([[-0.3, 0.25, 0.05], [0.1, -0.5, 0.4], [0, 0, 0]])
P = expm(Q)
NAMES = ["Aé", "B", "D"]


def table(matrix, labels=True, delimiter=",", mark=".", unit=""):
    rows = [[f"{x:.15g}".replace(".", mark) + unit for x in row] for row in matrix]
    if labels:
        names = [*NAMES, "NR"][: len(rows[0])]
        rows = [["", *names], *([name, *row] for name, row in zip(names, rows, strict=False))]
    return "\n".join(map(delimiter.join, rows))


def load(folder, content, **options):
    path = folder / "matrix.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return mk.load(path, **options)


def rates(model):
    return np.array(model.generator, dtype=float)


FORMS = {
    "generator": table(Q),
    "probabilities": table(P),
    "no labels": table(P, labels=False),
    "percent": table(100 * P),
    "percent signs": table(100 * P, unit="%"),
    "counts": table(np.round(1e13 * P)),
    "semicolons and decimal commas": table(P, delimiter=";", mark=","),
    "tabs in UTF-16": table(P, delimiter="\t").encode("utf-16"),
    "byte-order mark": table(P).encode("utf-8-sig"),
    "empty rows": "\n" + table(P).replace("\n", "\r\n,,,\r\n"),
    "a corner of several words": "From \\ To" + table(P, delimiter=" "),
    "brackets for minus": re.sub(r"-([\d.]+)", r"(\1)", table(Q)),
    "header in other case": table(P).replace(",Aé,B", ",AÉ,b"),
    "no default row": table(P[:2]),
}
NOT_RATED = table(np.column_stack([0.9 * P[:2], [0.1, 0.1]]))
# Each form, with the words that report what is left out of it.
WITH_MORE = {
    "line 1, 'One year'": "One year\n\n" + table(P),
    "line 5, 'Source: us'": table(P) + "\nSource: us",
    "column 5, of text": table(P).replace("\n", ",checked\n") + ",checked",
    "line 2, '% % %'": table(100 * P).replace("\n", "\n,%,%,%\n", 1),
    **{f"column '{x}'": NOT_RATED.replace("NR", x) for x in ("NR", "WD", "WR*", "Not rated")},
}


@pytest.mark.parametrize("words", WITH_MORE)
def test_what_is_left_out_of_a_matrix_is_reported(words, tmp_path):
    with pytest.warns(mk.MarkopulaWarning, match=re.escape(f"left out {words}")):
        model = load(tmp_path, WITH_MORE[words])
    assert rates(model) == about(Q, abs=1e-11)
    assert list(model.states) == NAMES


def test_data_frames_keep_their_labels():
    generator, matrix = (pd.DataFrame(x, NAMES, NAMES)[NAMES[::-1]] for x in (Q, P))
    for model in (mk.Chain(generator, {"firm": ["D"]}), mk.load(generator), mk.load(matrix)):
        order = list(map(model.states.index, NAMES))
        assert rates(model)[np.ix_(order, order)] == about(Q, abs=1e-11)
    with pytest.raises(mk.MarkopulaError, match="same labels"):
        mk.Chain(generator.rename(columns={"B": "b"}), {})


def test_a_chain_with_no_firm_has_its_transition_matrix():
    chain = mk.Chain(Q, defaults={})
    assert np.array(chain.transition(1), dtype=float) == about(P, abs=1e-15)
    fast = chain.compile("numpy")
    assert fast.transition(1) == about(P, abs=1e-15)
    assert fast.verify().passed
    assert "P &= " in chain.latex()
    with pytest.raises(mk.MarkopulaError, match="no firm"):
        chain.marginal()


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_matrix_gives_its_generator(form, tmp_path):
    with warnings.catch_warnings(action="error"):
        model = load(tmp_path, FORMS[form])
    assert rates(model) == about(Q, abs=1e-11)
    assert form == "no labels" or list(model.states) == NAMES


def test_a_workbook_and_its_sheets(tmp_path):
    book = openpyxl.Workbook()
    for page, matrix in ((book.active, P), (book.create_sheet("two years"), P @ P)):
        page.append([None, *NAMES])
        for name, row in zip(NAMES, matrix.tolist(), strict=True):
            page.append([name, *row])
    book.save(tmp_path / "m.xlsx")
    with pytest.raises(mk.MarkopulaError, match="sheet="):
        mk.load(tmp_path / "m.xlsx")
    model = mk.load(tmp_path / "m.xlsx", sheet="two years", horizon=2)
    assert rates(model) == about(Q, abs=1e-11)


def test_a_windows_code_page_is_read_with_a_warning(tmp_path):
    with pytest.warns(mk.MarkopulaWarning, match="encoding="):
        assert list(load(tmp_path, table(P).encode("cp1252")).states) == NAMES


def test_the_law_of_default_from_a_rating(tmp_path):
    law = load(tmp_path, table(P)).starting_from("B").marginal()
    assert float(law.cdf(3)) == about(np.linalg.matrix_power(P, 3)[1, 2], rel=1e-10)


def test_a_matrix_without_a_generator_gets_the_nearest(tmp_path):
    # The logarithm's corner entry is -ln(0.9) - 1/9.
    with pytest.warns(mk.MarkopulaWarning, match=f"{1 / 9 + np.log(0.9):.2g}"):
        found = rates(load(tmp_path, ".9,.1,0\n0,.9,.1\n0,0,1"))
    rate = (1 / 9 - np.log(0.9)) / 2
    assert found[0] == about([-rate, rate, 0], 1e-11)


def test_rows_that_miss_their_sum_under_a_numeric_header(tmp_path):
    with pytest.warns(mk.MarkopulaWarning, match="0.0002, on line 2"):
        assert len(load(tmp_path, "1,2,3\n.8,.15,.0498\n.1,.7,.2\n0,0,1").states) == 3


def test_stacked_horizons_need_options(tmp_path):
    text = table(100 * np.vstack([P[:2], (P @ P)[:2]]), labels=False)
    with pytest.raises(mk.MarkopulaError, match=r"states=.*block="):
        load(tmp_path, text)
    model = load(tmp_path, text, states=NAMES, block=2, horizon=2)
    assert rates(model) == about(Q, abs=1e-11)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (".3,.6,.1\n.6,.3,.1\n0,0,1", "logarithm is complex"),
        (".9,.3,0\n0,.9,.1\n0,0,1", "line 1 sums to 1.2"),
        (".9,.1,0\n0,x,.1\n0,0,1", "line 2, column 2"),
        ("1,200;300;5\n20;900;30\n0;0;1", "decimal="),
        (".9,.1\n.1,.9", "default="),
        ("", "no rows"),
        ("1,0\n" * 2**19, "at most 1 MiB"),
        ("1,0\n" * 2**17, "at most 5000 lines"),
    ],
    ids=lambda value: value[:20],
)
def test_a_doubtful_matrix_is_refused_with_the_cause(text, cause, tmp_path):
    with pytest.raises(mk.MarkopulaError, match=cause):
        load(tmp_path, text)


def test_derive_takes_a_rating_matrix(tmp_path):
    (tmp_path / "m.csv").write_text(table(P), "utf-8")
    options = ["--start", "B", "--backend", "numpy", "--document", "--out", str(tmp_path)]
    assert cli.main(["derive", str(tmp_path / "m.csv"), *options]) == 0
    assert "Verification" in (tmp_path / "m.document.tex").read_text()


def test_totals_and_long_dashes_in_a_matrix(tmp_path):
    clean = load(tmp_path, ",A,B,D\nA,90,8,2\nB,10,84,6\nD,0,0,100")
    text = ",A,B,D,Total\nA,90,8,2,100\nB,10,84,6,100\nD,\N{EN DASH},\N{EM DASH},100,100"
    with pytest.warns(mk.MarkopulaWarning, match="column 'Total'"):
        assert load(tmp_path, text).generator == clean.generator


def test_a_slip_in_a_matrix_is_named(tmp_path):
    with pytest.warns(mk.MarkopulaWarning, match="line 3 sums to 64"):
        load(tmp_path, ",A,B,D\nA,90,8,2\nB,10,48,6\nD,0,0,100")
    with pytest.raises(mk.MarkopulaError, match="transpose"):
        load(tmp_path, table(P.T))


def rewritten(folder, change):
    """The example's matrix, with its frame changed."""
    frame = change(pd.read_csv(EXAMPLES / "ratings.csv", skiprows=1, index_col=0))
    with pytest.warns(mk.MarkopulaWarning, match="column 'NR'"):
        return load(folder, frame.to_csv())


@pytest.mark.parametrize(
    "change",
    [
        lambda x: x.iloc[:, ::-1],
        lambda x: x.sort_index().sort_index(axis=1),
        lambda x: x.rename(index=(names := {"AAA": "Aaa", "BBB": "Baa2"}), columns=names).iloc[
            :, ::-1
        ],
        lambda x: x.rename(index=(names := {"AAA": "top", "A": "good"}), columns=names).iloc[
            :, ::-1
        ],
    ],
)
def test_a_chain_starts_from_the_best_rating(change, tmp_path):
    assert float(rewritten(tmp_path, change).marginal().cdf(1)) == about(0.1 / 97, 1e-10)


def test_the_agencies_scales():
    scales = [
        "AAA,AA+,AA,AA-,A+,A,A\N{MINUS SIGN},BBB+,BBB,BB,B,B-,CCC/C,SD,D",
        "Aaa,Aa1,Aa2,Aa3,A1,A3,Baa1,Baa3,Ba2,B1,Caa1,Caa3,Ca-C,Default",
        "AAA,AA (high),AA,AA (low),BBB(H),BBB(L),CCC to C,D",
    ]
    for scale in scales:
        shuffled = np.random.default_rng(0).permutation(scale.split(",")).tolist()
        assert ",".join(shuffled[k] for k in credit_order(shuffled)) == scale


def test_a_joint_migration_takes_the_order_of_credit_from_the_labels(tmp_path):
    text = ",A,AA,B,D\nA,.85,.05,.08,.02\nAA,.07,.90,.02,.01\nB,.09,.01,.80,.10"
    chain, rows = load(tmp_path, text), pd.read_csv(tmp_path / "matrix.csv", index_col=0)
    expected = 1 - 0.95 - 0.99 + (0.95**-2 + 0.99**-2 - 1) ** -0.5
    migration = partial(mk.credit.joint_migration, mk.families.clayton(2))
    assert expected == about(0.00141373243, 1e-8)
    assert float(migration([chain.starting_from(x) for x in "AB"])[1, 1]) == about(expected, 1e-9)
    assert float(migration([rows.loc["A"], rows.loc["B"][::-1]])[1, 1]) == about(expected)
    assert float(migration(rows.loc[["A", "B"]])[1, 1]) == about(expected)
    with pytest.raises(mk.MarkopulaError, match="'watch' is no agency's rating"):
        migration([rows.loc[x].rename({"B": "watch"}) for x in "AB"])


@pytest.mark.parametrize("numbered", [False, True])
def test_a_matrix_as_sp_prints_it(numbered, tmp_path):
    lines = ["From/to,BBB,CCC,D"]
    for label, row in zip(["BBB", "CCC/C"], 100 * P, strict=False):
        lines += [f"{label},{row[0]},{row[1]},{row[2]}", ",(7.14),(0.00),(0.35)"]
    lines = [f"{k or ''},{x}" for k, x in enumerate(lines)] if numbered else lines
    with pytest.warns(mk.MarkopulaWarning, match="line 3, of deviations"):
        model = load(tmp_path, "\n".join(lines))
    assert model.states == ("BBB", "CCC/C", "D")
    assert rates(model) == about(Q, 1e-10)


@pytest.mark.parametrize(
    ("labels", "cause"),
    [(["A", "D", "NR"], "'NR' has no place"), (["IG", "D", "HY"], "'IG' is no")],
)
def test_nothing_ranks_below_default(labels, cause):
    with pytest.raises(mk.MarkopulaError, match=cause):
        mk.credit.joint_migration(
            mk.families.clayton(1), [pd.Series([0.9, 0.02, 0.08], labels)] * 2
        )


def test_a_period_below_the_header_and_ratings_of_structured_finance(tmp_path):
    with pytest.warns(mk.MarkopulaWarning, match="One-year"):
        model = load(tmp_path, ",Bsf,AAAsf,Dsf\nOne-year,,,\nBsf,85,5,10\nAAAsf,4,95,1")
    assert float(model.marginal().cdf(1)) == about(0.01, 1e-10)
