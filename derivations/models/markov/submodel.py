"""Some of a model's firms: their process for derivations, and their definition for verification."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import sympy as sp

from markopula.codegen.errors import ModelError
from markopula.codegen.graph import Node
from markopula.codegen.lowering import lower
from markopula.codegen.storing import stored

from ...reference.chain import Definition
from ...symbolic.algebra.normal_forms import signs
from ...symbolic.let import Let
from ...symbolic.ranges import POSITIVE
from . import generators
from .process import Process


@stored
@dataclass(frozen=True)
class Submodel:
    """Some firms of a chain: `whole` is the unlumped chain, with a default set for each name."""

    whole: Process
    names: tuple[str, ...]
    # Subscripts for the firms in formulas and code, from `subscripts`.
    tags: tuple[str, ...]
    # The parameters that have been given values, for the record.
    values: tuple[tuple[str, Any], ...] = ()

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Restore only the fields, as a stored cached value may be in an outdated form."""
        vars(self).update({x.name: state[x.name] for x in fields(self)})

    @cached_property
    def process(self) -> Process:
        return self.whole.about(range(len(self.names)))

    def only(self, firms: Sequence[int]) -> "Submodel":
        sets = tuple(self.whole.defaulted[firm] for firm in firms)
        names, tags = (tuple(texts[firm] for firm in firms) for texts in (self.names, self.tags))
        return Submodel(replace(self.whole, defaulted=sets), names, tags, self.values)

    def substituted(self, change: Mapping[sp.Symbol, sp.Expr]) -> "Submodel":
        return replace(self, whole=generators.substituted(self.whole, change))

    @cached_property
    def definition(self) -> Definition:
        return Definition(self.whole.jumps, self.whole.start, self.whole.defaulted)

    @property
    def free(self) -> dict[sp.Symbol, sp.Interval]:
        return dict.fromkeys(self.whole.parameters, POSITIVE)

    @property
    def parameters(self) -> list[str]:
        return [symbol.name for symbol in self.whole.parameters]

    def obstacle(self, firm: int) -> str | None:
        """Why the firm's default time may be 0 or infinite, if it may."""
        process, name = self.process, self.names[firm]
        dead = process.defaulted[firm]
        if dead & process.start.keys():
            return f"firm {name!r} may have defaulted at the start"
        if not dead:
            return f"firm {name!r} can never default"
        if not process.surely_defaults(firm):
            return f"firm {name!r} may never default"
        return None

    def require_quantiles(self, what: str) -> None:
        for firm in range(len(self.names)):
            if cause := self.obstacle(firm):
                raise ModelError(f"{cause}, so there is no {what}")

    @cached_property
    def conditions(self) -> dict[str, sp.Expr]:
        """The rates and probabilities that positive parameters do not make positive, by name."""
        rates = (q for row in self.whole.jumps for q in row.values())
        found = {f"the rate {q}": q for q in rates}
        # A filtered probability is positive wherever it has a value.
        start = (p for p in self.whole.start.values() if not p.has(Let))
        found |= {f"the initial probability {p}": p for p in start}
        return {name: value for name, value in found.items() if signs(value) != {1}}

    @property
    def constraints(self) -> Mapping[str, Node]:
        return {name: lower(value) for name, value in self.conditions.items()}

    @property
    def exit_rates(self) -> list[sp.Expr]:
        return list(dict.fromkeys((self.process if self.names else self.whole).exits))
