"""Firing the rules in all the states of a box at once, for a chain too large to explore one state at a time."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from symq.errors import ModelError
from symq.markov.refinement import Arcs
from symq.markov.rules.moves import Rules
from symq.markov.rules.values import arguments_of, operation


class _Table(NamedTuple):
    """A rule has the value values[codes[state]]. The axis of a variable that it does not read has the length 1."""

    codes: NDArray[np.int64]
    values: list[Any]

    def each(self, change: Callable[[Any], Any]) -> NDArray[Any]:
        return np.array(list(map(change, self.values)))[self.codes]


def _joined(combine: Callable[..., Any], *parts: _Table) -> _Table:
    """It is worked out once for each combination of values that occurs. None stands for a rule with no value."""
    codes, arguments = np.zeros((), dtype=np.int64), [()]
    for part in parts:
        pairs = codes * len(part.values) + part.codes
        found, codes = np.unique(pairs, return_inverse=True)
        steps = (divmod(x, len(part.values)) for x in found.tolist())
        codes, arguments = codes.reshape(pairs.shape), [(*arguments[i], part.values[j]) for i, j in steps]
    place: dict[Any, int] = {}
    numbers = [place.setdefault(combine(*values), len(place)) for values in arguments]
    return _Table(np.array(numbers)[codes], list(place))


def _unless_faulty(compute: Callable[[Sequence[Any]], Any], *values: Any) -> Any:
    try:
        value = None if any(x is None for x in values) else compute(values)
    except ModelError:  # it matters only if a state gets as far as this rule
        return None
    return int(value) if isinstance(value, sp.Integer) else value


class StateGrid:
    """The states whose counters are within `cut` of the origin, in the order of `Rules.states`."""

    def __init__(self, rules: Rules, cut: int) -> None:
        self._rules, self._spans, self.states = rules, rules.spans(cut), rules.states(cut)
        self._shape = tuple(map(len, self._spans))
        axes = np.indices(self._shape, sparse=True)
        self._tables = {x: _Table(axes[i], list(self._spans[i])) for i, x in enumerate(rules.variables)}

    def _table(self, rule: sp.Basic) -> _Table:
        if rule in self._tables:
            return self._tables[rule]
        if not rule.has(*self._rules.variables):
            return _joined(lambda: self._rules.reader(rule)(()))
        if isinstance(rule, sp.Piecewise):
            table = _joined(lambda: sp.nan)
            for value, holds in reversed(rule.args):
                choice = self._table(holds), self._table(value), table
                table = _joined(lambda test, first, other: None if test is None else first if test else other, *choice)
            return table
        combine, parts = functools.partial(_unless_faulty, operation(rule)), map(self._table, arguments_of(rule))
        if isinstance(rule, sp.And | sp.Or):
            decisive = isinstance(rule, sp.Or)
            return functools.reduce(functools.partial(_joined, lambda x, y: x if x in (None, decisive) else y), parts)
        if isinstance(rule, sp.Add | sp.Mul):  # two at a time, which keeps the combinations few
            return functools.reduce(functools.partial(_joined, combine), parts)
        return _joined(combine, *parts)

    def _flat(self, values: NDArray[Any]) -> NDArray[Any]:
        return np.broadcast_to(values, self._shape).ravel()

    def arcs(self) -> tuple[Arcs, list[int]]:
        """The moves within the box, with exact rates, and the states from which one leaves it."""
        found, rates, leaving = [], list[Any](), np.zeros(len(self.states), dtype=bool)
        for name in self._rules.moves:
            sources, targets, kinds, values = self._fired(name)
            leaving[sources[targets < 0]] = True
            kept = (targets >= 0) & (targets != sources)
            found.append([x[kept].astype(np.int32) for x in (sources, targets, kinds + len(rates))])
            rates += values
        sources, targets, kinds = map(np.concatenate, zip(*found, strict=True))
        return Arcs(len(self.states), sources, targets, kinds, rates), np.flatnonzero(leaving).tolist()

    def _fired(self, name: str) -> tuple[Any, Any, Any, list[Any]]:
        """Where the move fires, where to (−1 beyond the box), and at which of some rates."""
        move, fire, when = self._rules.moves[name], self._rules.firing(name), self._table(self._rules.moves[name].when)

        def require(wrong: NDArray[np.bool_]) -> None:
            for i in np.flatnonzero(self._flat(wrong))[:1]:
                list(fire(self.states[i]))  # which names the move and the state
                raise ModelError(f"move {name!r} in the state {self._rules.shown(self.states[i])}: it divides by zero")

        require(when.each(lambda x: x is None))
        fires, beyond, shift = when.each(bool), np.zeros((), dtype=bool), np.zeros((), dtype=np.int64)
        for variable, rule in move.to:
            i, table = self._rules.names.index(variable), self._table(rule)
            (low, high), span = self._rules.box()[i], self._spans[i]
            require(fires & table.each(lambda x: type(x) is not int))
            fires = fires & table.each(lambda x, a=low, b=high: type(x) is int and a <= x <= b)  # type: ignore[misc]
            places = table.each(lambda x, s=span: x - s.start if type(x) is int and x in s else -1)  # type: ignore[misc]
            beyond = beyond | (places < 0)
            shift = shift + (places - self._tables[self._rules.variables[i]].codes) * math.prod(self._shape[i + 1 :])
        rate, sources = self._table(move.rate), np.flatnonzero(self._flat(fires))
        require(fires & rate.each(lambda x: x is None))
        used, first, kinds = np.unique(self._flat(rate.codes)[sources], return_index=True, return_inverse=True)
        for i in sources[first].tolist():
            list(fire(self.states[i]))  # which checks each rate once
        rates = [rate.values[k] for k in used.tolist()]
        kept = np.array([x != 0 for x in rates], dtype=bool)[kinds]
        targets = np.where(self._flat(beyond)[sources], -1, sources + self._flat(shift)[sources])
        return sources[kept], targets[kept], kinds[kept], rates
