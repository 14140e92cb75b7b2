"""One step for each variable in turn, printed once however many variables there are."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache

from .graph import Node, variable
from .numerics.special import Probability
from .program import Routine

Item = Node | Probability


def scan(
    name: str,
    summary: str,
    step: Callable[..., Sequence[Node]],
    state: Mapping[str, Node],
    columns: Mapping[str, Sequence[Item]],
    inline: bool = False,
) -> list[Sequence[Node]]:
    """The results of `step(*state, *items)` for each row. The first ones are the next state.

    An `inline` step is written out each time, and so knows what is constant.
    """

    @cache
    def routine(*items: Item) -> Routine:
        own = tuple(map(variable, state))
        inputs = (*own, *(x for item in items for x in _parts(item)))
        return Routine(name, summary, inputs, tuple(step(*own, *items)))

    now, found = list(state.values()), list[Sequence[Node]]()
    for items in zip(*columns.values(), strict=True):
        if inline:
            found.append(step(*now, *items))
        else:
            arguments = (x for item in items for x in _parts(item))
            found.append(routine(*map(_like, columns, items))(*now, *arguments))
        now = list(found[-1][: len(state)])
    return found


def _parts(item: Item) -> tuple[Node, ...]:
    return item[: 2 - item.is_plain] if isinstance(item, Probability) else (item,)


def _like(name: str, item: Item) -> Item:
    if isinstance(item, Node):
        return variable(name)
    return Probability.of(variable(name)) if item.is_plain else Probability.input(name)
