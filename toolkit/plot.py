"""Pictures, with matplotlib. Each function draws on `ax` or a new figure, and returns the axes."""

from __future__ import annotations

import importlib
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import ndtri

from markopula.codegen.arrays import Array, Seed
from markopula.codegen.errors import ArgumentError, MarkopulaError
from markopula.derivations.copulas.copula import Copula
from markopula.derivations.data.observations import Observations
from markopula.derivations.data.sightings import Sightings
from markopula.derivations.estimation.censoring import Censored
from markopula.derivations.estimation.ranks import ranked
from markopula.derivations.joint.law import JointLaw, read_pair
from markopula.derivations.laws.classical import Normal
from markopula.derivations.laws.law import TIME, Law
from markopula.derivations.models.affine.model import AffineModel
from markopula.derivations.models.history import read_history
from markopula.derivations.models.markov.approximations import Approximation
from markopula.derivations.models.markov.base import StateModel
from markopula.derivations.models.markov.diagram import MOST_STATES, positions
from markopula.derivations.models.markov.history_fitting import shares
from markopula.derivations.models.markov.regimes import Regimes
from markopula.derivations.models.model import Model
from markopula.derivations.symbolic.parsing import positive_numbers, real_number
from markopula.derivations.symbolic.printing import plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = [
    "contours",
    "density",
    "error_map",
    "failure_curves",
    "filtered",
    "fit",
    "hazards",
    "samples",
    "states",
    "surface",
]

_GRID, _MESH = (np.arange(200) + 0.5) / 200, np.linspace(0, 1, 41)


def _axes(ax: Any, **options: Any) -> Any:
    try:
        pyplot = importlib.import_module("matplotlib.pyplot")
    except ImportError:
        raise MarkopulaError("plots need matplotlib; install the extra markopula[plot]") from None
    return ax or pyplot.figure(figsize=(5, 4), layout="constrained").add_subplot(**options)


def _pair(copula: Copula) -> Any:
    if not isinstance(copula, Copula):
        raise ArgumentError("give a copula; an approximation has only a surface and contours")
    if copula.dimension != 2 or copula._free:
        raise ArgumentError(
            "a plot needs a pair with no free parameter; use subs(), or name two firms"
        )
    return copula.compile("numpy")


def _cdf(copula: Copula | Approximation, levels: Array) -> Array:
    """The cdf on a grid, with a row for each v. An approximation has only its formula."""
    if not isinstance(copula, Approximation):
        return np.asarray(_pair(copula).cdf(levels, levels[:, None]))
    if copula.cdf(0.5, 0.5).free_symbols:
        raise ArgumentError("a plot needs numbers for the rates; use subs()")
    # On an edge, a formula may have only a limit.
    inside = levels.clip(0, 1 - 1e-9)
    return np.array([[float(copula.cdf(u, v)) for u in inside] for v in inside])


def _square(ax: Axes, title: str) -> Axes:
    ax.set(xlim=(0, 1), ylim=(0, 1), xlabel="$u$", ylabel="$v$", title=title, aspect="equal")
    return ax


def _literal(text: str) -> str:
    return text.replace("$", r"\$")


def surface(copula: Copula | Approximation, ax: Axes | None = None) -> Axes:
    """Draw the cdf in three dimensions.

    Parameters
    ----------
    copula : Copula or Approximation
        A pair with no free parameter.
    ax : matplotlib.axes.Axes, optional
        The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    us, vs = np.meshgrid(_MESH, _MESH)
    values, ax = _cdf(copula, _MESH), _axes(ax, projection="3d")
    ax.plot_surface(us, vs, values, cmap="viridis", edgecolor="white", linewidth=0.15)
    ax.set(xlabel="$u$", ylabel="$v$", title="$C(u, v)$")
    ax.view_init(elev=24, azim=-120)
    return ax


def contours(copula: Copula | Approximation, ax: Axes | None = None) -> Axes:
    """Draw the level curves of the cdf.

    Parameters
    ----------
    copula : Copula or Approximation
        A pair with no free parameter.
    ax : matplotlib.axes.Axes, optional
        The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    levels = _MESH if isinstance(copula, Approximation) else _GRID
    values, ax = _cdf(copula, levels), _axes(ax)
    ax.clabel(ax.contour(levels, levels, values, np.arange(1, 10) / 10, vmax=1.2), fontsize=8)
    return _square(ax, "$C(u, v)$")


def density(copula: Copula, ax: Axes | None = None) -> Axes:
    """Draw the density, on a logarithmic scale about independence.

    Parameters
    ----------
    copula : Copula
        A pair with no free parameter.
    ax : matplotlib.axes.Axes, optional
        The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    values, ax = _pair(copula).pdf(_GRID, _GRID[:, None]), _axes(ax)
    scale = importlib.import_module("matplotlib.colors").LogNorm(0.05, 20)
    image = ax.imshow(
        np.maximum(values, 1e-9), origin="lower", extent=(0, 1, 0, 1), norm=scale, cmap="RdBu_r"
    )
    ax.figure.colorbar(image, ax=ax, extend="both", shrink=0.8)
    return _square(ax, "Density")


def samples(copula: Copula, size: int = 2000, rng: Seed = 0, ax: Axes | None = None) -> Axes:
    """Draw a sample as a scatter plot.

    Parameters
    ----------
    copula : Copula
        A pair with no free parameter.
    size : int
    rng : int or numpy.random.Generator
    ax : matplotlib.axes.Axes, optional
        The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    draws, ax = _pair(copula).rvs(size, rng), _axes(ax)
    ax.scatter(*draws.T, s=4, alpha=0.5, linewidths=0)
    return _square(ax, f"{size} draws")


def fit(
    fitted: Copula | Law | JointLaw | StateModel,
    data: Observations | Sightings,
    censored: Observations | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the data beside a fit.

    A pair gets its points over the contours of its density, in normal scores for a copula. A law
    or a chain's default times get Kaplan and Meier's survival curves. Histories get the share of
    the subjects in each state, by the time since their first sightings.

    Parameters
    ----------
    fitted : Copula, Law, JointLaw or Chain
        With no free parameter.
    data, censored : array_like, DataFrame, path or Histories
        As for its `fit`. A copula takes the ranks of data on any scale.
    ax : matplotlib.axes.Axes, optional
        The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if not isinstance(fitted, Copula | Law | JointLaw | StateModel) or fitted._free:
        raise ArgumentError("give a copula, a law or a chain, with no free parameter")
    if isinstance(fitted, Copula | JointLaw):
        return _points(fitted, data, censored, ax)
    if isinstance(data, Sightings) and isinstance(fitted, StateModel):
        times, seen, expected = shares(fitted, data)
        curves = {x: (times, seen[:, k], times, expected[:, k]) for k, x in enumerate(data.states)}
        title = "Share in each state"
    else:
        laws = (
            {"": fitted}
            if isinstance(fitted, Law)
            else {x: fitted.marginal(x) for x in fitted.firms}
        )
        sample, curves = Censored.read(data, censored, len(laws), tuple(filter(None, laws))), {}
        for k, (name, law) in enumerate(laws.items()):
            values, survival = sample.column(k).survival()
            grid, title = np.linspace(values[0], values[-1], 300), "Survival"
            curves[name] = values, survival, grid, law.compile("numpy", only=["sf"]).sf(grid)
    ax, lines = _axes(ax), []
    for x, y, grid, smooth in curves.values():
        lines += ax.plot(grid, smooth)
        ax.step(x, y, where="post", color=lines[-1].get_color(), linewidth=0.8, alpha=0.6)
    if all(curves):
        ax.legend(lines, list(map(_literal, curves)), frameon=False)
    ax.set(title=f"{title}: data in steps, and the fit", ylim=(0, 1.02))
    return ax


def _points(fitted: Copula | JointLaw, data: Any, censored: Any, ax: Any) -> Axes:
    if fitted.dimension != 2 or (isinstance(fitted, Copula) and censored is not None):
        raise ArgumentError("a plot needs a pair, and a copula's data cannot be censored")
    sample = Censored.read(data, censored, 2, fitted.labels)
    points, law = sample.data.values, fitted
    if isinstance(fitted, Copula):
        points, law = ndtri(ranked(points)), JointLaw(fitted, [Normal()] * 2)
    ax, is_censored = _axes(ax), sample.flags.any(axis=1)
    ax.scatter(*points[~is_censored].T, s=6, alpha=0.5, linewidths=0)
    if is_censored.any():
        ax.scatter(*points[is_censored].T, s=10, marker="+", color="0.6", linewidths=0.6)
    x, y = np.meshgrid(*np.linspace(points.min(axis=0), points.max(axis=0), 120).T)
    pdf = law.compile("numpy", only=["pdf"]).pdf
    # Each contour of the fit encloses a share of its probability.
    heights = np.quantile(pdf(*law.sample(4000, 0).T), [0.05, 0.25, 0.5, 0.75])
    if (np.diff(heights) > 0).all():
        labels = dict(zip(heights, ("95%", "75%", "50%", "25%"), strict=True))
        ax.clabel(ax.contour(x, y, pdf(x, y), heights, colors="C3"), fmt=labels, fontsize=8)
    first, second = map(_literal, fitted.labels or sample.data.labels or ("", ""))
    title = "Normal scores" if isinstance(fitted, Copula) else "Data"
    ax.set(xlabel=first, ylabel=second, title=f"{title}, and the fit's density")
    return ax


def failure_curves(
    law: JointLaw, years: Sequence[float], blocks_per_year: float = 1, ax: Axes | None = None
) -> Axes:
    """Draw the pairs of thresholds that have given return times.

    Parameters
    ----------
    law : JointLaw
        Of two maxima over one block, with no free parameter.
    years : sequence of float
        A return time for each curve.
    blocks_per_year : float
    ax : matplotlib.axes.Axes, optional
        The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    times = np.sort(positive_numbers(np.atleast_1d(years), "years"))
    chances = 1 / (times * real_number(blocks_per_year, "blocks_per_year"))
    if read_pair(law)._free or not 0 < chances[-1] <= chances[0] < 0.9:
        raise ArgumentError("give a law with no free parameter, and return times of several blocks")
    fast, ax = law.compile("numpy"), _axes(ax)
    ends = (x._quantiles(np.array([0.02, 1 - 0.8 * chances[-1]])) for x in law.margins)
    x, y = np.meshgrid(*(np.linspace(low, high, 300) for low, high in ends))
    logs, levels = -np.log(np.maximum(fast.sf(x, y), 1e-300)), np.unique(-np.log(chances))
    labels = {-np.log(p): f"{t:g} years" for p, t in zip(chances, times, strict=True)}
    ax.clabel(ax.contour(x, y, logs, levels), fmt=labels)
    first, second = map(_literal, law.labels) if law.labels else ("$x_1$", "$x_2$")
    ax.set(xlabel=first, ylabel=second, title="Failure curves")
    return ax


def hazards(model: Model | Law, horizon: float | None = None, ax: Axes | None = None) -> Axes:
    """Draw the hazard rate of a law, or of each of a model's first eight firms.

    Parameters
    ----------
    model : Model or Law
        With no free parameter.
    horizon : float, optional
        The default is the time by which the slowest has defaulted with probability 0.95.
    ax : matplotlib.axes.Axes, optional
        The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if model._free:
        raise ArgumentError("a plot needs numbers for the rates; use subs()")
    laws = (
        {x: model.marginal(x) for x in model.firms[:8]} if isinstance(model, Model) else {"": model}
    )
    margins, ax = {firm: law.compile("numpy") for firm, law in laws.items()}, _axes(ax)
    ends = (x.ppf(0.05 * x.cdf(0.0) + 0.95 * x.cdf(np.inf)) for x in margins.values())
    times = np.linspace(0, horizon or max(ends) or 1, 300)
    lines = [ax.plot(times, margin.hazard(times))[0] for margin in margins.values()]
    if isinstance(model, Model):
        ax.legend(lines, list(map(_literal, margins)), frameon=False)
    ax.set(xlabel="$t$", title="Hazard rate", xlim=(0, times[-1]), ylim=(0, None))
    return ax


def filtered(
    model: Regimes | AffineModel,
    t: float,
    defaults: Mapping[str, float] | None = None,
    signal: Mapping[float, float] | None = None,
    drifts: Sequence[float] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the probability of each hidden regime, or the mean of each factor, from time 0 to t.

    Parameters
    ----------
    model : Model
        From `regimes` or `affine`, with no free parameter.
    t : number
    defaults, signal : dict, optional
        As for the model's `filter`.
    drifts : sequence or dict, optional
        Of the signal in each regime.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    if not isinstance(model, Regimes | AffineModel) or model._free:
        raise ArgumentError("give a model from regimes or affine, with no free parameter")
    history = read_history(model.firms, real_number(t, "t"), defaults)
    # A point just before each default makes its jump upright.
    dates = [x for time, _ in history.events for x in (time - time / 10**6, time)]
    times = sorted({*dates, *(history.now * k / 120 for k in range(121))})
    paths, ax = model._filtered_path(history, times, signal, drifts), _axes(ax)
    lines = [ax.plot(list(map(float, times)), path)[0] for path in paths.values()]
    for time, _ in history.events:
        ax.axvline(float(time), color="0.8", linewidth=0.8, zorder=0)
    ax.legend(lines, list(map(_literal, paths)), frameon=False)
    title = "Probability of each regime" if isinstance(model, Regimes) else "Mean of each factor"
    ax.set(xlabel="$t$", title=title, xlim=(0, float(times[-1]) or 1), ylim=(0, None))
    return ax


def states(model: StateModel, ax: Axes | None = None) -> Axes:
    """Draw the state diagram, with the rates if they are few and short.

    Parameters
    ----------
    model : Chain or TimeVaryingChain
    ax : matplotlib.axes.Axes, optional
        The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if not isinstance(model, StateModel) or len(model.states) > MOST_STATES:
        raise ArgumentError(f"a state diagram needs a chain of at most {MOST_STATES} states")
    process, ax = model._rates(), _axes(ax)
    places, box = positions(process), {"boxstyle": "round", "facecolor": "white"}
    centred = {"ha": "center", "va": "center"}
    nodes = {
        i: ax.text(*places[i], _literal(name), bbox=box, **centred)
        for i, name in enumerate(model.states)
    }
    for i, j in process.graph.edges:
        ends = {"patchA": nodes[i].get_bbox_patch(), "patchB": nodes[j].get_bbox_patch()}
        ax.annotate(
            "",
            places[j],
            places[i],
            arrowprops={"arrowstyle": "-|>", "color": "0.35", **ends},
            zorder=4,
        )
        if len(process.graph.edges) <= 16:
            at, rate = 0.6 * np.array(places[i]) + 0.4 * np.array(places[j]), process.jumps[i][j]
            text = f"{float(rate):.3g}" if rate.is_number else _literal(plain(rate))
            text = text if len(text) <= 40 else "varies" if rate.has(TIME) else "..."
            ax.text(*at, text, fontsize=8, bbox={"color": "white", "pad": 1}, zorder=5, **centred)
    ax.set(xlim=(-0.12, 1.12), ylim=(-0.1, 1.1), title="States")
    ax.set_axis_off()
    return ax


def error_map(
    copula: Copula,
    function: Callable[[Array, Array], Array] | None = None,
    name: str = "cdf",
    ax: Axes | None = None,
) -> Axes:
    """Draw the relative error of a numeric function, for arguments down to 1e-12.

    Parameters
    ----------
    copula : Copula
        A pair with no free parameter.
    function : callable, optional
        Of two arrays. The default is the compiled one.
    name : str
        Which of the copula's functions it computes.
    ax : matplotlib.axes.Axes, optional
        The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    powers = np.linspace(-12, -0.1, 24)
    us, vs = np.meshgrid(10**powers, 1.1 * 10**powers)
    with np.errstate(all="ignore"):
        values = (function or getattr(_pair(copula), name))(us, vs)
        true = np.vectorize(lambda u, v: float(getattr(copula, name)(u, v)))(us, vs)
        errors = np.where(values == true, 0, np.nan_to_num(np.abs(values / true - 1), nan=1))
    ax, scale = _axes(ax), importlib.import_module("matplotlib.colors").LogNorm(1e-17, 1)
    image = ax.pcolormesh(
        np.log10(us), np.log10(vs), np.clip(errors, 1e-17, 1), norm=scale, cmap="magma_r"
    )
    ax.figure.colorbar(image, ax=ax, shrink=0.8)
    ax.set(
        xlabel=r"$\log_{10} u$",
        ylabel=r"$\log_{10} v$",
        title=f"Relative error of {name}",
        aspect="equal",
    )
    return ax
