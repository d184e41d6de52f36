"""Where a full batch goes when it leaves a node, and what size it has there."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias

import sympy as sp

from symq.algebra.assignment import Condition
from symq.algebra.decide import probability
from symq.algebra.field import tidy
from symq.algebra.rates import Rates
from symq.errors import ModelError
from symq.numeric.exact import entries, is_sequence, matrix_rows, whole
from symq.numeric.limits import check_limit
from symq.numeric.rounding import probability_row

# A chance for batches of every size, which keep it; or (size, new size, chance) triples.
Link: TypeAlias = sp.Expr | tuple[tuple[int, int, sp.Expr], ...]
Routing = tuple[tuple[Link, ...], ...]

_ANY_OTHER_SIZE = 0


def read_routing(routing: Any, nodes: int) -> Routing:
    """From a matrix of links, a dict {(from, to): link}, or a dict {(from, size, to, new size): chance}."""
    rows = (
        _from_dict(routing, nodes) if isinstance(routing, Mapping) else matrix_rows(routing, "routing", (nodes, nodes))
    )
    return tuple(_row([_given(x, f"routing[{k}][{j}]") for j, x in enumerate(row)], k) for k, row in enumerate(rows))


def _from_dict(routing: Mapping[Any, Any], nodes: int) -> list[list[Any]]:
    rows: list[list[Any]] = [[[] for _ in range(nodes)] for _ in range(nodes)]
    if len({len(key) if isinstance(key, tuple) else 0 for key in routing} - {2}) and any(
        not isinstance(key, tuple) or len(key) != 4 for key in routing
    ):
        raise ModelError("routing: the keys of a dict must all be (from, to), or all be (from, size, to, new size)")
    for key, value in routing.items():
        source, target = (whole(node, f"routing: a node in {key}") for node in (key if len(key) == 2 else key[::2]))
        if max(source, target) >= nodes:
            raise ModelError(f"routing: the nodes count from 0 to {nodes - 1}, but {key} names {max(source, target)}")
        rows[source][target] = value if len(key) == 2 else [*rows[source][target], (key[1], key[3], value)]
    return rows


def _given(link: Any, name: str) -> dict[tuple[int, int], Any]:
    """The chances as they were written, by (size, new size), since the rule for rounding needs to see floats."""
    if isinstance(link, Mapping):
        link = [
            (size, new, chance)
            for size, onward in link.items()
            for new, chance in (onward.items() if isinstance(onward, Mapping) else [(size, onward)])
        ]
    if not is_sequence(link):
        return {(_ANY_OTHER_SIZE, _ANY_OTHER_SIZE): link} if probability(link, name) != 0 else {}
    chances = {}
    for triple in link:
        if not is_sequence(triple) or len(triple) != 3:
            raise ModelError(f"{name} must be a chance, a dict by batch size, or (size, new size, chance) triples")
        *sizes, chance = entries(triple, name)
        size, new = (whole(x, f"{name}: a batch size", minimum=1) for x in sizes)
        check_limit("batch_size", max(size, new), f"{name}: a batch size of {max(size, new)}")
        if (size, new) in chances:
            raise ModelError(f"{name} gives the chance from size {size} to size {new} twice")
        if probability(chance, f"{name}: the chance from size {size} to size {new}") != 0:
            chances[size, new] = chance
    return chances


def _row(links: list[dict[tuple[int, int], Any]], node: int) -> tuple[Link, ...]:
    """For each size the chances sum to at most 1. Where rounding spoils that, those that name the size give way."""
    every = _ANY_OTHER_SIZE, _ANY_OTHER_SIZE
    plain = probability_row([link.get(every, 0) for link in links], f"routing[{node}]", deficient=True)
    tables: list[list[tuple[int, int, sp.Expr]]] = [[] for _ in links]
    for size in sorted({size for link in links for size, _ in link} - {_ANY_OTHER_SIZE}):
        places = [(j, key) for j, link in enumerate(links) for key in sorted(link) if key[0] == size]
        given = [*(links[j][key] for j, key in places), *(link[every] for link in links if every in link)]
        chances = probability_row(given, f"routing[{node}] for size {size}", deficient=True)
        listed = sp.Add(*chances[: len(places)])
        scale = tidy((sp.Add(*chances) - sp.Add(*plain)) / listed)
        for (j, key), chance in zip(places, chances, strict=False):
            tables[j].append((*key, chance * scale))
    return tuple(tuple(table) or chance for table, chance in zip(tables, plain, strict=True))


def routing_conditions(routing: Routing) -> Iterator[Condition]:
    """What symbolic chances must keep to."""
    for node, row in enumerate(routing):
        sizes = {size for link in row if isinstance(link, tuple) for size, _, _ in link}
        for size in (_ANY_OTHER_SIZE, *sorted(sizes)):
            yield Condition(tidy(1 - onward_chance(row, size)), f"routing[{node}] must sum to at most 1", or_zero=True)


def onward_chance(row: tuple[Link, ...], size: int) -> sp.Expr:
    """The chance that a full batch of this size stays in the network."""
    return sp.Add(*(sum(p for old, _, p in link if old == size) if isinstance(link, tuple) else link for link in row))


def routed(leaving: Rates, link: Link) -> Rates:
    """The rates at which batches come down a link, from those at which they leave its node: Bₖⱼ of (3.5)."""
    if not isinstance(link, tuple):
        return Rates(()) + Rates(tuple(link * x for x in leaving.head), tuple((link * w, r) for w, r in leaving.tails))
    head = [sp.S.Zero] * max(new for _, new, _ in link)
    for size, new, chance in link:
        head[new - 1] += chance * leaving.rate(size)
    return Rates(()) + Rates(tuple(head))


def leaving_network(leaving: Rates, row: tuple[Link, ...]) -> Rates:
    """The rates of the full batches that go on to no node. There must be a largest size."""
    return Rates(tuple(tidy(x * (1 - onward_chance(row, size))) for size, x in enumerate(leaving.head, 1)))


def reversed_link(leaving: Rates, link: Link, inflow: Rates) -> Link:
    """Backward in time a batch returns down each link in proportion to that link's share of the node's inflow."""
    triples = link if isinstance(link, tuple) else [(size, size, link) for size in range(1, len(leaving.head) + 1)]
    flows = [(new, size, chance * leaving.rate(size)) for size, new, chance in triples]
    back = tuple(
        sorted(((new, size, tidy(flow / inflow.rate(new))) for new, size, flow in flows if flow != 0), key=_sizes)
    )
    sizes = [(size, size) for size, rate in enumerate(inflow.head, 1) if rate != 0]
    if list(map(_sizes, back)) == sizes and len({chance for _, _, chance in back}) == 1:
        return back[0][2]
    return back or sp.S.Zero


def _sizes(triple: tuple[int, int, sp.Expr]) -> tuple[int, int]:
    return triple[0], triple[1]
