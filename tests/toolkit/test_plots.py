import numpy as np
import pytest
from matplotlib.figure import Figure
from support import about

import markopula as mk

MODEL = mk.contagion({"A$": 1, "B": 2})


def drawn(plot, *arguments, **axes):
    ax = plot(*arguments, ax=Figure().add_subplot(**axes))
    ax.figure.draw_without_rendering()
    return ax


def test_independent_firms_have_flat_hazards_and_density():
    lines = drawn(mk.plot.hazards, MODEL).lines
    assert [np.mean(line.get_ydata()) for line in lines] == about([1, 2])
    assert np.asarray(drawn(mk.plot.density, MODEL.copula()).images[0].get_array()) == about(1)


def test_the_other_pictures_show_their_subject():
    assert drawn(mk.plot.samples, MODEL.copula(), 50).collections[0].get_offsets().shape == (50, 2)
    assert drawn(mk.plot.surface, MODEL.copula(), projection="3d").get_zlim()[1] >= 1
    level = drawn(mk.plot.contours, MODEL.copula()).collections[0].get_paths()[4].vertices
    assert np.median(level.prod(axis=1)) == about(0.5, abs=1e-3)
    assert "B" in [text.get_text() for text in drawn(mk.plot.states, MODEL).texts]


def test_the_error_map_shows_a_planted_error():
    ax = drawn(mk.plot.error_map, MODEL.copula(), lambda u, v: u * v * 1.001)
    assert np.asarray(ax.collections[0].get_array()) == about(1e-3)


def test_a_default_multiplies_the_odds_of_a_crisis():
    model = mk.regimes([[0, 0], [0, 0]], [mk.exchangeable(2, x) for x in (1, 3)], [0.5, 0.5])
    times, crisis = drawn(mk.plot.filtered, model, 2, {"1": 1}).lines[1].get_data()
    odds = np.where(times < 1, np.exp(-4 * times), 3 * np.exp(-2 - 2 * times))
    assert crisis == about(odds / (1 + odds), rel=1e-12)


def test_a_factor_that_stands_still_is_drawn_flat():
    model = mk.affine({"A": "X", "B": "X"}, {"X": mk.cir(0.1, 1, 0.1, 0)})
    assert drawn(mk.plot.filtered, model, 2, {"A": 1}).lines[0].get_ydata() == about(0.1)


def test_a_plot_needs_numbers():
    with pytest.raises(mk.MarkopulaError, match="subs"):
        mk.plot.density(mk.families.clayton())


def test_an_approximation_is_drawn_from_its_formula():
    """The firms are independent, so the cdf is the product of the two distorted levels."""
    taylor = mk.two_firms(1, 2, 1, 2).taylor_approximation(3)
    assert (
        drawn(mk.plot.surface, taylor, projection="3d").get_zlim()[1] >= (1 - np.exp(-1.596)) ** 2
    )
    level = drawn(mk.plot.contours, taylor).collections[0].get_paths()[0].vertices
    roots = [np.roots([1 / 6, -1 / 2, 1, -u]) for u in level.flat]
    times = np.reshape([x[np.abs(x.imag).argmin()].real for x in roots], level.shape)
    assert (-np.expm1(-times)).prod(axis=1) == about(0.1, abs=1e-3)
    with pytest.raises(mk.MarkopulaError, match="only a surface and contours"):
        mk.plot.density(taylor)


def test_a_law_is_drawn_beside_kaplan_and_meiers_curve():
    x, censored = [1, 2, 2, 3, 5], [0, 1, 0, 0, 1]
    law = mk.laws.exponential("h").fit(x, censored)
    smooth, steps = mk.plot.fit(law, x, censored, Figure().add_subplot()).lines
    assert steps.get_ydata() == about([0.8, 0.6, 0.6, 0.3, 0.3])
    assert smooth.get_ydata() == about(np.exp(-3 / 13 * smooth.get_xdata()), rel=1e-7)


def test_histories_are_drawn_as_shares():
    rows = {"subject": [1, 1, 2, 2, 3, 3], "time": [5, 6, 0, 2, 0, 3], "state": list("BDBBBD")}
    seen = mk.load_histories(rows, exact=True)
    *_, smooth, steps = mk.plot.fit(seen.chain().fit(seen), seen, ax=Figure().add_subplot()).lines
    times = steps.get_xdata()
    assert steps.get_ydata() == about((times >= 1) / 3 + (times >= 3) * 2 / 3)
    assert smooth.get_ydata() == about(-np.expm1(-times / 3), rel=1e-7)


def test_a_pair_is_drawn_in_normal_scores():
    ax = mk.plot.fit(mk.families.gumbel(2), [[5, 1], [6, 3], [9, 2]], ax=Figure().add_subplot())
    scores = np.array([[-1, -1], [0, 1], [1, 0]]) * 0.6744897501960817
    assert ax.collections[0].get_offsets().data == about(scores)
