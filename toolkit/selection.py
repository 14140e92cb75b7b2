"""The choice among candidates for the same data, by an information criterion."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache
from html import escape
from typing import Any, Literal

import numpy as np

from markopula.codegen.arrays import Array
from markopula.codegen.errors import (
    ArgumentError,
    EstimationError,
    LimitError,
    ModelError,
    held_warnings,
    warn,
)
from markopula.codegen.progress import track
from markopula.codegen.storing import stored
from markopula.derivations.copulas.copula import Copula
from markopula.derivations.data.observations import Observations, read_observations
from markopula.derivations.data.sightings import Sightings
from markopula.derivations.estimation.estimate import Request
from markopula.derivations.estimation.samples import Sample, checked_sample
from markopula.derivations.joint.law import JointLaw
from markopula.derivations.laws.law import Law
from markopula.derivations.models.model import Model
from markopula.derivations.symbolic.parsing import is_list, shown

from . import families

Candidate = Copula | Law | JointLaw | Model | Callable[[], Copula]
# These are their own survival copulas, and reach negative dependence through a parameter.
_SYMMETRIC = [
    getattr(families, x)
    for x in ("gaussian", "student", "frank", "plackett", "fgm", "independence")
]
# A correlation of more than so many standard errors leaves no doubt of its sign.
_CLEAR = 4


@stored
class Selection(tuple[Any, ...]):
    """The fits of `select`, with the best first. It prints as a table.

    Attributes
    ----------
    names : tuple of str
        The name of each fit.
    remarks : dict
        By name, the warnings of a fit.
    failures : dict
        By name, why a candidate could not be fitted.
    """

    names: tuple[str, ...]
    remarks: dict[str, list[str]]
    failures: dict[str, str]

    def __repr__(self) -> str:
        width = max(map(len, ["candidate", *self.names]))
        lines = [f"{'candidate':<{width}}  log likelihood {'AIC':>10} {'BIC':>10}  parameters"]
        for name, fit in zip(self.names, self, strict=True):
            values = [f"{key}={x:.4g}" for key, x in fit._fit.values.items()]
            listed = ", ".join(values[:6]) + ", ..." * (len(values) > 6)
            figures = f"{fit.log_likelihood:>14.2f} {fit.aic:>10.2f} {fit.bic:>10.2f}"
            lines.append(f"{name:<{width}}  {figures}  {listed}".rstrip())
        lines += (f"{name}: {x}" for name in self.names for x in self.remarks.get(name, ()))
        return "\n".join([*lines, *(f"{x} is not fitted: {y}" for x, y in self.failures.items())])

    def _repr_html_(self) -> str:
        return f"<pre>{escape(repr(self))}</pre>"


def select(
    data: Observations | Sightings,
    candidates: Iterable[Candidate] | Mapping[str, Candidate] | None = None,
    ranks: bool = False,
    *,
    criterion: Literal["aic", "bic"] = "aic",
    censored: Observations | None = None,
) -> Selection:
    """Fit each candidate to the data, and rank the fits.

    Parameters
    ----------
    data : array_like, DataFrame, path or Histories
        As for the candidates' `fit`.
    candidates : sequence or dict, optional
        All copulas, or all laws, joint laws and chains. A dictionary names them. A family that is
        not called, such as `families.gumbel`, stands for itself and its rotations. The default is
        `families.pairs`.
    ranks : bool
        Whether copulas are fitted to each column's ranks over n + 1.
    criterion : {"aic", "bic"}
    censored : array_like, DataFrame or path, optional
        As for the `fit` of a law, a joint law or a chain.

    Returns
    -------
    Selection
        A tuple of the fits, with the best first. It prints as a table, which also gives the reason
        for any candidate that could not be fitted.

    Examples
    --------
    >>> import markopula as mk
    >>> data = mk.families.gumbel(2).survival().sample(500, rng=0)
    >>> select(data, [mk.families.gumbel, mk.families.frank]).names
    ('Gumbel copula, rotated by 180', 'Frank copula', 'Gumbel copula')
    """
    if criterion not in ("aic", "bic"):
        raise ArgumentError(f'criterion must be "aic" or "bic", not {shown(criterion)}')
    given = _read(families.pairs if candidates is None else candidates)
    kinds = {isinstance(x, Copula) or _is_family(x) for _, x in given}
    if len(kinds) > 1:
        raise ArgumentError(
            "a copula's likelihood cannot be compared with that of a law or a chain"
        )
    samples: dict[tuple[Any, ...], Sample] = {}

    def sample_for(copula: Copula) -> Sample:
        if (key := (copula.dimension, copula.labels)) not in samples:
            read = read_observations(data, copula.dimension, "the data", copula.labels)
            samples[key] = checked_sample(read, bool(ranks))
        return samples[key]

    def fit(thing: Any) -> Any:
        if isinstance(thing, Copula):
            return thing._fitted_to(sample_for(thing), Request(is_repeated=True))
        return thing.fit(data) if censored is None else thing.fit(data, censored)

    if True in kinds:
        if censored is not None or isinstance(data, Sightings):
            raise ArgumentError(
                "copulas take complete rows; give joint laws or chains as candidates"
            )
        pair = _rotated(families.independence, 0)
        given = [
            x
            for name, own in given
            for x in (
                _rotations(name, own, sample_for(pair).levels) if _is_family(own) else [(name, own)]
            )
        ]
    elif ranks:
        raise ArgumentError("only copulas are fitted to ranks")
    fits, remarks, failures = {}, dict[str, list[str]](), {}
    for name, thing in track(_numbered(given), "Fits"):
        with held_warnings() as held:
            try:
                fits[name] = fit(thing)
            except (EstimationError, LimitError, ModelError) as error:
                failures[name] = str(error)
        remarks |= {name: held} if held and name in fits else {}
    if not fits:
        name, cause = next(iter(failures.items()))
        raise EstimationError(f"no candidate can be fitted; for the {name}, {cause}")
    names = tuple(sorted(fits, key=lambda name: getattr(fits[name], criterion)))
    for message in remarks.get(names[0], ()):
        warn(f"{names[0]}: {message}")
    found = Selection(map(fits.get, names))
    found.names, found.remarks, found.failures = names, remarks, failures
    return found


def _read(candidates: Any) -> list[tuple[str, Any]]:
    """Each candidate with its name. A family that stands for its rotations stays a class."""
    is_named = isinstance(candidates, Mapping)
    if not (is_named or is_list(candidates)):
        raise ArgumentError("give the candidates as a list or a dictionary")
    found = []
    for name, given in candidates.items() if is_named else enumerate(candidates):
        thing = _rotated(given, 0) if _is_family(given) else given
        if not isinstance(thing, Copula | Law | JointLaw | Model) or not hasattr(thing, "fit"):
            raise ArgumentError(f"a candidate is a copula, a law or a chain, not {shown(given)}")
        found.append((str(name) if is_named else thing._description, given))
    if not found:
        raise ArgumentError("give one or more candidates")
    return found


def _is_family(given: object) -> bool:
    return isinstance(given, type) and issubclass(given, Copula)


@cache
def _rotated(family: Callable[[], Copula], degrees: int) -> Copula:
    try:
        return family().rotated(degrees)
    except TypeError:
        raise ArgumentError(f"call {shown(family.__name__)} with its arguments") from None


def _rotations(name: str, family: Any, levels: Array) -> Iterator[tuple[str, Copula]]:
    """A family's rotations, without those whose dependence has clearly the wrong sign."""
    score = np.corrcoef(levels.T)[0, 1] * np.sqrt(len(levels))
    for degrees in (0,) if family in _SYMMETRIC else (0, 90, 180, 270):
        if family in _SYMMETRIC or score * (-1 if degrees % 180 else 1) > -_CLEAR:
            yield f"{name}, rotated by {degrees}" if degrees else name, _rotated(family, degrees)


def _numbered(given: list[tuple[str, Any]]) -> list[tuple[str, Any]]:
    """The candidates, with a number after any name that several have."""
    names = [name for name, _ in given]
    return [
        (f"{x} ({names[: k + 1].count(x)})" if names.count(x) > 1 else x, thing)
        for k, (x, thing) in enumerate(given)
    ]
