"""A model's variables and moves: reading them, checking them, and firing them in a state."""

from __future__ import annotations

import difflib
import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import sympy as sp

from symq.algebra.assignment import Condition, require_numbers
from symq.algebra.decide import sign
from symq.algebra.defined import parameters_of, substitute
from symq.algebra.parametric import derived
from symq.errors import ModelError
from symq.markov.rules.parser import KEYWORDS, read_condition, read_value
from symq.markov.rules.values import Reader, State, horizon, reader, written
from symq.numeric.exact import is_sequence, shown
from symq.numeric.limits import check_limit
from symq.stored import Stored

Range = tuple[Any, Any]  # both ends included, and None for no bound

_PROBED = 2000  # states in which each move is tried when a model is built
_SEARCHED = 300_000  # states in which to look for one where a move fires


@dataclass(frozen=True, init=False, repr=False)
class Move(Stored):
    """One kind of transition in a `MarkovModel`: its `rate`, the new values that it leads `to`, and `when` it fires.

    Each is a number, a SymPy expression or text, and reads the state before the move. Text may hold arithmetic,
    comparisons, `and`, `or`, `not`, `min`, `max` and `abs`. A name that is no state variable is a positive parameter.

    >>> sq.Move("mu * min(n, 2)", {"n": "n - 1"}, when="up == 1")
    Move('mu*min(2, n)', {'n': 'n - 1'}, when='up == 1')
    """

    rate: sp.Expr
    to: tuple[tuple[str, sp.Expr], ...]
    when: sp.Basic

    def __init__(self, rate: Any, to: Mapping[Any, Any], when: Any = None) -> None:
        if not isinstance(to, Mapping):
            raise ModelError(f"to must be a dict such as {{'n': 'n + 1'}}, but is a {type(to).__name__}")
        targets = {str(name): read_value(value, f"to[{str(name)!r}]") for name, value in to.items()}
        object.__setattr__(self, "rate", read_value(rate, "rate"))
        object.__setattr__(self, "to", tuple(sorted(targets.items())))
        object.__setattr__(self, "when", sp.true if when is None else read_condition(when, "when"))

    def _rules(self) -> list[sp.Basic]:
        return [self.rate, self.when, *(value for _, value in self.to)]

    def _map(self, change: Callable[[sp.Basic], sp.Basic]) -> Move:
        return Move(change(self.rate), {name: change(value) for name, value in self.to}, change(self.when))

    def __repr__(self) -> str:
        when = "" if self.when is sp.true else f", when={written(self.when)!r}"
        return f"Move({written(self.rate)!r}, { {name: written(value) for name, value in self.to} }{when})"


def _read_move(name: str, move: Any) -> Move:
    if isinstance(move, Move):
        return move
    if not isinstance(move, Mapping) or not {"rate", "to"} <= set(move) <= {"rate", "to", "when"}:
        raise ModelError(f"move {name!r} must be a Move, or a table with the keys rate and to, and perhaps when")
    try:
        return Move(**move)
    except ModelError as fault:
        raise ModelError(f"move {name!r}: {fault}") from None


def _read_range(name: str, ends: Any) -> Range:
    if not name.isidentifier() or name in KEYWORDS:
        raise ModelError(f"state: {name[:40]!r} cannot be the name of a variable")
    if not is_sequence(ends) or len(ends) != 2:
        raise ModelError(f"state[{name!r}] must be a pair (lowest, highest), with None for no bound")
    open_ends = ((None, "-inf", -math.inf, -sp.oo), (None, "inf", math.inf, sp.oo))
    low, high = (
        None if end in unbounded else read_value(end, f"state[{name!r}]")
        for end, unbounded in zip(ends, open_ends, strict=True)
    )
    for end in (low, high):
        if end is not None and not end.is_Integer and not end.free_symbols:
            raise ModelError(f"state[{name!r}] must have whole numbers as its ends, but has {shown(end)}")
    if low is not None and high is not None and (high - low).is_negative:
        raise ModelError(f"state[{name!r}] is empty: {low} is above {high}")
    return low, high


class Rules:
    """The variables and the moves, with every name bound to a variable or to a parameter."""

    def __init__(self, state: Any, moves: Any) -> None:
        for name, given in (("state", state), ("moves", moves)):
            if not isinstance(given, Mapping) or not given:
                raise ModelError(f"{name} must be a dict by name, with at least one entry")
        self.names = [str(name) for name in state]
        self.variables = [sp.Symbol(name, integer=True) for name in self.names]
        ranges = [_read_range(str(name), ends) for name, ends in state.items()]
        read = {str(name): _read_move(name, move) for name, move in moves.items()}
        ends = [end for pair in ranges for end in pair if end is not None]
        symbols = parameters_of(*ends, *(rule for move in read.values() for rule in move._rules()))
        # A symbol that the user made keeps its assumptions, and text of the same name means that symbol.
        self._own = {x.name: x for x in sorted(symbols, key=sp.srepr) if x != sp.Symbol(x.name, real=True)}
        self.ranges = [tuple(None if end is None else self.bound(end) for end in pair) for pair in ranges]
        self.moves = {name: move._map(self.bound) for name, move in read.items()}
        self.parameters = parameters_of(*map(self.bound, symbols)) - set(self.variables)
        self.counters = [i for i, pair in enumerate(self.ranges) if None in pair]
        if any(self.bound(end).has(*self.variables) for end in ends):
            raise ModelError("state: a range cannot depend on a variable; say that in the moves' `when`")
        for name, move in self.moves.items():
            for variable, _ in move.to:
                self.position(variable, f"move {name!r}")

    def bound(self, rule: sp.Basic) -> sp.Basic:
        """The rule in this model's symbols."""
        known = self._own | dict(zip(self.names, self.variables, strict=True))
        meant = {x: known.get(x.name, sp.Symbol(x.name, positive=True)) for x in parameters_of(rule)}
        return substitute(rule, {x: symbol for x, symbol in meant.items() if x != symbol})

    def of_state(self, rule: sp.Basic, where: str) -> sp.Basic:
        """A rule that may name nothing but variables."""
        for symbol in sorted(parameters_of(rule), key=str):
            self.position(symbol.name, where)
        return self.bound(rule)

    def position(self, name: Any, where: str) -> int:
        if str(name) not in self.names:
            raise ModelError(f"{where}: there is no variable {str(name)[:40]!r}; {_advice(name, self.names)}")
        return self.names.index(str(name))

    def move(self, name: Any, where: str) -> Move:
        if not isinstance(name, str) or name not in self.moves:
            raise ModelError(f"{where}: there is no move {str(name)[:40]!r}; {_advice(name, list(self.moves))}")
        return self.moves[name]

    def read_state(self, given: Any, where: str) -> State:
        """A user's state, which gives every variable a value."""
        if not isinstance(given, Mapping):
            raise ModelError(f"{where} must be a dict with a value for each of {', '.join(self.names)}")
        values = {self.position(name, where): read_value(x, f"{where}[{str(name)!r}]") for name, x in given.items()}
        for i, (name, (low, high)) in enumerate(zip(self.names, self.ranges, strict=True)):
            if i not in values:
                raise ModelError(f"{where} gives no value for {name}")
            gaps = [side * (values[i] - end) for side, end in ((1, low), (-1, high)) if end is not None]
            if not values[i].is_Integer or any(gap.is_negative for gap in gaps):
                raise ModelError(f"{where}: {name} must be a whole number in {(low, high)}, but is {shown(values[i])}")
        return tuple(int(values[i]) for i in range(len(values)))

    def shown(self, state: State) -> str:
        return f"({', '.join(f'{name} = {value}' for name, value in zip(self.names, state, strict=True))})"

    def targets(self, move: Move) -> list[sp.Expr]:
        return [dict(move.to).get(name, x) for name, x in zip(self.names, self.variables, strict=True)]

    def guards(self, move: Move) -> list[sp.Basic]:
        """All that must hold for the move to fire: its `when`, and that its target lies inside the ranges."""
        ends = [(value, self.ranges[self.names.index(name)]) for name, value in move.to]
        inside = [value >= low for value, (low, _) in ends if low is not None]
        return [move.when, *inside, *(value <= high for value, (_, high) in ends if high is not None)]

    @derived
    def parts(self) -> list[tuple[Move, list[sp.Basic], list[sp.Expr]]]:
        """Each move with its guards and its targets."""
        return [(move, self.guards(move), self.targets(move)) for move in self.moves.values()]

    def all_rules(self) -> list[sp.Basic]:
        return [rule for move in self.moves.values() for rule in move._rules()]

    def flow(self, move: Move) -> sp.Expr:
        """The move's rate where it fires, and 0 elsewhere."""
        return sp.Piecewise((move.rate, sp.And(*self.guards(move))), (0, True))

    def reader(self, rule: sp.Basic) -> Reader:
        return reader(rule, self.variables)

    @derived
    def shaping(self) -> frozenset[sp.Symbol]:
        """The parameters that decide which states and transitions there are."""
        rules = [end for pair in self.ranges for end in pair if end is not None]
        for move in self.moves.values():
            rules += [*move._rules()[1:], *move.rate.atoms(sp.Rel)]
        return parameters_of(*rules) - set(self.variables)

    @derived
    def box(self) -> list[tuple[float, float]]:
        """The ranges as numbers."""
        require_numbers(self.shaping(), "the shape of this model's chain")
        return [(-math.inf if x is None else int(x), math.inf if y is None else int(y)) for x, y in self.ranges]

    @derived
    def origin(self) -> State:
        """The state in which every variable is lowest, or for one with no lower bound, nearest to 0."""
        return tuple(int(low if low > -math.inf else min(0, high)) for low, high in self.box())

    def spans(self, cut: int) -> list[range]:
        """The values of each variable, with an unbounded side cut that far from the origin."""
        return [
            range(int(low) if low > -math.inf else at - cut, (int(high) if high < math.inf else at + cut) + 1)
            for (low, high), at in zip(self.box(), self.origin(), strict=True)
        ]

    def states(self, cut: int = 0) -> list[State]:
        count = math.prod(span.stop - span.start for span in self.spans(cut))
        check_limit("states", count, f"a chain of {shown(count)} states")
        return list(itertools.product(*self.spans(cut)))

    @derived
    def horizon(self) -> int:
        """Roughly how far from the origin the rules still change their form."""
        if not self.counters:
            return 0
        counters, reach = [self.variables[i] for i in self.counters], [0]
        for move in self.moves.values():
            rules = [*move._rules(), *self.guards(move), *(x >= 0 for _, x in move.to if x.has(*counters))]
            reach += [
                horizon(x)
                for rule in rules
                for x in rule.atoms(sp.Rel, sp.Function, sp.Min, sp.Max)
                if x.has(*counters)
            ]
            reach += [
                horizon(sp.Abs(x, evaluate=False)) for name, x in move.to if self.names.index(name) in self.counters
            ]
        finite = [max(map(abs, pair)) for i, pair in enumerate(self.box()) if i not in self.counters]
        compared = (
            x for move in self.moves.values() for rule in move._rules() for x in rule.atoms(sp.Rel, sp.Min, sp.Max)
        )
        others = [x for x in self.variables if x not in counters]
        mixed = any(x.has(*counters) and x.has(*others) for x in compared)
        return int(max(reach) * (1 + mixed * sum(finite)) + max(abs(self.origin()[i]) for i in self.counters))

    @derived
    def _readers(self) -> list[tuple[str, Reader, Reader, list[tuple[int, Reader]]]]:
        self.box()
        changes = {
            name: [(self.names.index(x), self.reader(y)) for x, y in move.to] for name, move in self.moves.items()
        }
        return [(name, self.reader(x.when), self.reader(x.rate), changes[name]) for name, x in self.moves.items()]

    def firing(self, *only: str) -> Callable[[State], Iterator[tuple[str, Any, State]]]:
        """A function that yields (move, rate, next state) for the moves that can fire in a state, at any rate."""
        readers, box, valid = [x for x in self._readers() if not only or x[0] in only], self.box(), set()

        def fire(state: State) -> Iterator[tuple[str, Any, State]]:
            for name, holds, rate_in, changes in readers:
                if not holds(state):
                    continue
                target = list(state)
                for i, change in changes:
                    target[i] = value = change(state)
                    if type(value) is not int:
                        raise self._fault(name, state, f"it sets {self.names[i]} to {shown(value)}, no whole number")
                    if not box[i][0] <= value <= box[i][1]:
                        break
                else:
                    if (rate := rate_in(state)) not in valid:
                        self._check_rate(name, state, sp.S(rate))
                        valid.add(rate)
                    yield name, rate, tuple(target)

        return fire

    def _check_rate(self, name: str, state: State, rate: sp.Expr) -> None:
        if not rate.is_Rational and (rate.has(sp.zoo, sp.nan, sp.oo) or rate.is_extended_real is False):
            raise self._fault(name, state, "its rate is undefined")
        if sign(rate) == -1:
            raise self._fault(name, state, f"its rate is {shown(rate)}, and must not be negative")

    def _fault(self, name: str, state: State, what: str) -> ModelError:
        return ModelError(f"move {name!r} in the state {self.shown(state)}: {what}")

    def conditions(self) -> list[Condition]:
        """Try each move on the variables that it reads. The result is what its rates ask of the parameters."""
        if self.shaping():
            return []
        found = []
        for name, move in self.moves.items():
            read = [any(rule.has(x) for rule in move._rules()) for x in self.variables]
            spans = [
                span if used else span[:1] for span, used in zip(self.spans(self.horizon() + 2), read, strict=True)
            ]
            spans = [span[:_SEARCHED] for span in spans]
            fire = self.firing(name)
            rates: set[Any] = set()
            for count, state in enumerate(itertools.product(*spans), 1):
                rates.update(rate for _, rate, _ in fire(state))
                if count >= (_PROBED if rates else _SEARCHED):
                    break
            else:
                if not rates and self._is_plain(move):
                    hint = "; in SymPy, write an equality as Eq(x, 1)" if move.when is sp.false else ""
                    raise ModelError(
                        f"move {name!r} can never fire: no state meets its `when` and keeps it in range{hint}"
                    )
            unsure = sorted({sp.S(x).primitive()[1] for x in rates if sign(sp.S(x)) is None}, key=str)
            found += [Condition(x, f"move {name!r} must not have a negative rate", or_zero=True) for x in unsure]
        return found

    def _is_plain(self, move: Move) -> bool:
        """Whether the horizon is sure to show a state in which the move fires, if there is one."""
        counters = [self.variables[i] for i in self.counters]
        rules: Sequence[sp.Basic] = [x for x in move._rules()[1:] if counters]
        return sum(any(rule.has(x) for rule in rules) for x in counters) <= 1 or move.when is sp.false


def _advice(name: Any, known: list[str]) -> str:
    close = difflib.get_close_matches(str(name), known, n=1)
    return f"did you mean {close[0]!r}?" if close else f"the choices are {', '.join(map(repr, known))}"
