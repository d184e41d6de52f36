"""A Markov model that is stated by its rules."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any, Self

import sympy as sp

from symq.algebra.assignment import Condition, read_assignment, require_numbers
from symq.algebra.decide import positive
from symq.algebra.defined import Phrase, parameters_of, substitute
from symq.algebra.formula import Formula
from symq.algebra.origins import MarksOrigins
from symq.algebra.parametric import derived
from symq.algebra.printing import Expectation
from symq.algebra.steps import Steps
from symq.errors import LimitError, ModelError, NoClosedFormError
from symq.laws.continuous import ContinuousLaw
from symq.laws.discrete import DiscreteLaw
from symq.laws.families import Deterministic
from symq.markov.rules.diagram import Diagram
from symq.markov.rules.durations import CounterSojourn, FirstPassage
from symq.markov.rules.equilibrium import ChainEquilibrium
from symq.markov.rules.moves import Move, Rules
from symq.markov.rules.parser import as_value, read_condition, read_value
from symq.markov.rules.results import StateRule, StationaryCount, TransientCount, regular
from symq.markov.rules.reversal import reversed_moves
from symq.markov.rules.values import horizon
from symq.model import Summary
from symq.numeric.exact import is_sequence
from symq.numeric.kinds import Number, Scalar
from symq.numeric.precision import settle
from symq.results import Solved
from symq.stored import by_name

_SUMMARISED = 30  # states of a model with numbers, up to which its summary has formulas


def _rule(given: Any) -> Any:
    return given.rule if isinstance(given, StateRule) else given


class MarkovModel(Solved[ChainEquilibrium]):
    """A Markov process in continuous time, given by its variables and its moves.

    `state` gives each variable its range (lowest, highest) of whole numbers, with None for no bound. `moves` gives each
    `Move` a name. A move fires where its `when` holds and its target lies inside the ranges.

    >>> queue = sq.MarkovModel(
    ...     {"n": (0, None)}, {"arrive": sq.Move("lam", {"n": "n + 1"}), "serve": sq.Move("mu", {"n": "n - 1"})}
    ... )
    >>> print(queue.symbolic.mean("n"))
    E[n] = lam/(mu - lam)
    >>> queue.subs(lam=1, mu=3).sojourn("n", arrival="arrive").mean()
    0.5
    """

    def __init__(self, state: Mapping[str, Any], moves: Mapping[str, Move | Mapping[str, Any]]) -> None:
        self._rules = rules = Rules(state, moves)
        # The rules hold variables too, so the base class is told the parameters and the rates apart from them.
        rates = tuple(x.rate for x in rules.moves.values() if not x.rate.has(*rules.variables))
        super().__init__(
            ranges=tuple(zip(rules.names, rules.ranges, strict=True)),
            named=tuple(rules.moves.items()),
            moves=(*sorted(rules.parameters, key=str), *rates),
        )
        arguments: dict[str, dict[str, Any]] = {
            "state": dict(zip(rules.names, rules.ranges, strict=True)),
            "moves": rules.moves,
        }
        self.__dict__.update({name: MappingProxyType(value) for name, value in arguments.items()})

    _reads_text = True  # so a model file passes its rules on as they are
    state: Mapping[str, tuple[sp.Expr | None, sp.Expr | None]]
    moves: Mapping[str, Move]

    def _conditions(self) -> list[Condition]:
        return self._rules.conditions()

    def _new_core(self) -> ChainEquilibrium:
        return ChainEquilibrium(self._rules, self._open_conditions)

    @property
    def parameters(self) -> Mapping[str, Any]:
        """The constructor's arguments, exact.

        >>> sq.MarkovModel({"up": (0, 1)}, {"flip": sq.Move(2, {"up": "1 - up"})}).parameters["state"]
        {'up': (0, 1)}
        """
        return MappingProxyType({"state": dict(self.state), "moves": dict(self.moves)})

    def subs(self, *values: Any, **by_name: Number) -> Self:
        """A copy with values for parameters, given as `subs(x, 1)`, `subs({x: 1})` or `subs(x=1)`.

        >>> sq.MarkovModel({"k": (0, "K")}, {"add": sq.Move("a", {"k": "k + 1"})}).subs(K=3, a=2)
        MarkovModel(state={'k': (0, 3)}, moves={'add': Move('2', {'k': 'k + 1'})})
        """
        if not (assignment := read_assignment(self._symbols(), values, by_name)):
            return self
        if clash := {x.name for x in parameters_of(*assignment.values())} & set(self.state):
            raise ModelError(f"subs: {min(clash)} is a variable of this model, and cannot stand for a parameter")

        def put_in(rule: sp.Basic | None) -> Any:
            return None if rule is None else substitute(rule, assignment)

        state = {name: tuple(map(put_in, ends)) for name, ends in self.state.items()}
        return type(self)(state, {name: move._map(put_in) for name, move in self.moves.items()})

    def __reduce__(self) -> tuple[Any, ...]:
        return by_name(type(self), dict(self.state), dict(self.moves))

    def _as_call(self) -> str:
        return f"{type(self).__name__}(state={dict(self.state)}, moves={dict(self.moves)})"

    def _phrase(self) -> Phrase:
        pieces: Phrase = ["a Markov model with "]
        for variable, (low, high) in zip(self._rules.variables, self._rules.ranges, strict=True):
            pieces += [
                variable,
                " from ",
                -sp.oo if low is None else low,
                " to ",
                sp.oo if high is None else high,
                ", ",
            ]
        for i, (name, move) in enumerate(self.moves.items()):
            pieces += ["; " if i else "and the moves ", f"{name}, at rate ", move.rate]
            for k, (variable, value) in enumerate(move.to):
                pieces += [" and " if k else ", sets ", self._rules.bound(sp.Symbol(variable)), " to ", value]
            pieces += [] if move.when is sp.true else [" when ", move.when]
        return pieces

    def _of_state(self, given: Any, where: str) -> StateRule:
        read = read_condition if where == "until" else read_value
        return StateRule(self._rules.of_state(read(_rule(given), where), where))

    def _start(self, start: Any) -> tuple[tuple[str, int], ...]:
        is_pairs = isinstance(start, tuple) and all(isinstance(x, tuple) and len(x) == 2 for x in start)
        return tuple(zip(self.state, self._rules.read_state(dict(start) if is_pairs else start, "start"), strict=True))

    def stationary(self, expr: Any) -> DiscreteLaw:
        """The law in equilibrium of an expression in the variables, whose values are whole and not negative.

        >>> moves = {"fail": sq.Move("2 - down", {"down": "down + 1"}), "mend": sq.Move(2, {"down": "down - 1"})}
        >>> sq.MarkovModel({"down": (0, 2)}, moves).stationary("2 - down").pmf([0, 1, 2])
        array([0.2, 0.4, 0.4])
        """
        return self._shared(StationaryCount, self._of_state(expr, "expr"))

    def transient(self, expr: Any, t: Number, start: Mapping[str, int]) -> DiscreteLaw:
        """The law of such an expression at the time t, from the state `start`. The model need not be stable.

        >>> lamp = sq.MarkovModel({"on": (0, 1)}, {"burn out": sq.Move("a", {"on": 0}, when="on == 1")})
        >>> print(lamp.transient("on", sq.t, start={"on": 1}).symbolic.mean())
        E[N] = exp(-a*t)
        """
        return TransientCount(self, self._of_state(expr, "expr"), positive(t, "t", or_zero=True), self._start(start))

    def first_passage(self, start: Mapping[str, int], until: Any) -> ContinuousLaw:
        """The time from the state `start` until a condition first holds, given that it ever does.

        `probability()` of the law is the chance of that. The model need not be stable.

        >>> moves = {"fail": sq.Move("a*(2 - down)", {"down": "down + 1"}), "mend": sq.Move("b", {"down": "down - 1"})}
        >>> print(sq.MarkovModel({"down": (0, 2)}, moves).first_passage({"down": 0}, "down == 2").symbolic.mean())
        E[T] = (3*a + b)/(2*a**2)
        """
        first, goal = self._start(start), self._of_state(until, "until")
        if self._rules.reader(goal.rule)(tuple(value for _, value in first)):
            return Deterministic(0)
        return self._shared(FirstPassage, first, goal)

    def sojourn(self, counter: str, arrival: str | Sequence[str], in_order: bool = False) -> ContinuousLaw:
        """The time that a task spends in a counter, which it enters by the move `arrival` and leaves in its turn.

        `arrival` may be a list of moves, such as one for each size of a batch; the law is then that of all their tasks.
        A counter that falls faster as it grows is refused, since that is how parallel servers and impatient tasks
        look. `in_order=True` says that it is still the first task that leaves.

        >>> moves = {"come": sq.Move(1, {"n": "n + 1"}), "go": sq.Move(3, {"n": "n - 1"})}
        >>> print(sq.MarkovModel({"n": (0, None)}, moves).sojourn("n", "come").symbolic.pdf())
        f_T(t) = 2*exp(-2*t)
        """
        self._rules.position(counter, "counter")
        if is_sequence(arrival) and len(arrival):
            arrival = tuple(arrival)
        for name in arrival if isinstance(arrival, tuple) and arrival else [arrival]:
            self._rules.move(name, "arrival")
        if not isinstance(in_order, bool):
            raise ModelError(f"in_order must be True or False, but is {in_order!r}")
        return self._shared(CounterSojourn, str(counter), arrival, in_order)

    def _average(self, rule: sp.Expr, dps: int | None, what: str) -> Scalar:
        self._require_numbers()
        rule = self._rules.of_state(rule, what)
        reach = horizon(rule) + max(map(abs, self._rules.origin())) if self._rules.counters else 0
        return settle(
            lambda: self._core.value(lambda x: x.mean(rule), reach, rule),
            dps,
            what,
            is_zero=lambda: self._is_zero(rule),
        )

    def _is_zero(self, rule: sp.Expr) -> bool:
        try:
            return self._is_small() and self.symbolic.mean(rule).expr == 0
        except (NoClosedFormError, LimitError):
            return False

    def _is_small(self) -> bool:
        spans = self._rules.spans(self._core.reach())
        return sp.prod(span.stop - span.start for span in spans) <= _SUMMARISED or self._core.product() is not None

    def mean(self, expr: Any, dps: int | None = None) -> Scalar:
        """The mean in equilibrium of any expression in the variables.

        >>> sq.MarkovModel({"up": (0, 1)}, {"flip": sq.Move("1 + 2*up", {"up": "1 - up"})}).mean("10*up - 1")
        1.5
        """
        return self._average(read_value(expr, "expr"), dps, "mean")

    def probability(self, condition: Any, dps: int | None = None) -> Scalar:
        """The chance in equilibrium that a condition holds.

        >>> sq.MarkovModel({"up": (0, 1)}, {"flip": sq.Move("1 + 2*up", {"up": "1 - up"})}).probability("up == 1")
        0.25
        """
        return self._average(as_value(read_condition(condition, "condition")), dps, "probability")

    def throughput(self, move: str, dps: int | None = None) -> Scalar:
        """How often a move fires in equilibrium, in a unit of time.

        >>> sq.MarkovModel({"up": (0, 1)}, {"flip": sq.Move("1 + 2*up", {"up": "1 - up"})}).throughput("flip")
        1.5
        """
        return self._average(self._rules.flow(self._rules.move(move, "move")), dps, "throughput")

    @property
    @derived
    def symbolic(self) -> EquilibriumQueries:
        """`mean`, `probability` and `throughput`, giving Formulas.

        >>> print(sq.MarkovModel({"up": (0, 1)}, {"flip": sq.Move("a", {"up": "1 - up"})}).symbolic.throughput("flip"))
        X_flip = a
        """
        return EquilibriumQueries(self)

    @property
    def equations(self) -> Steps:
        """The balance equations, with those that repeat given once. A large model gives their general form.

        >>> print(sq.MarkovModel({"up": (0, 1)}, {"flip": sq.Move("1 + 2*up", {"up": "1 - up"})}).equations)
        1. In equilibrium the flow out of each state (up) equals the flow into it.
             pi(0) = 3*pi(1)
             3*pi(1) = pi(0)
        """
        return self._formula(0, steps=self._core.balance()).steps

    @property
    def stability(self) -> Formula:
        """The load ρ: there is an equilibrium if ρ < 1, and none if ρ > 1. A finite model has the load 0.

        It is the rate at which a counter rises over that at which it falls, far out; of several, the greatest.

        >>> moves = {"come": sq.Move("a", {"n": "n + 2"}), "go": sq.Move("b * min(n, 3)", {"n": "n - 1"})}
        >>> print(sq.MarkovModel({"n": (0, None)}, moves).stability)
        rho = 2*a/(3*b)
        """
        if (loads := self._core.loads()) is None:
            raise NoClosedFormError(
                "no formula is known for the load of this model; once its parameters have values, any result in "
                "equilibrium first proves that it is stable, or raises UnstableError"
            )
        load = sp.Max(*(sp.oo if x is sp.zoo else x for x in loads or [0]))
        return self._formula(load, sp.Symbol("rho"), self._core.load_steps())

    @derived
    def reversed(self) -> MarkovModel:
        """The model in reversed time, whose moves keep their names. It has the same equilibrium.

        >>> moves = {"come": sq.Move("a", {"n": "n + 1"}), "go": sq.Move("b", {"n": "n - 1"})}
        >>> sq.MarkovModel({"n": (0, None)}, moves).reversed().moves["go"]
        Move('a', {'n': 'n + 1'})
        """
        return MarkovModel(self.state, reversed_moves(self._core))

    def diagram(self) -> Diagram:
        """The states and the moves, with the repeating part once. It has `plot(ax=None)` and `tikz()`.

        >>> sq.MarkovModel({"up": (0, 1)}, {"flip": sq.Move("a", {"up": "1 - up"})}).diagram()
        <a diagram of 2 states: plot(), tikz()>
        """
        return Diagram(self._rules, self._core.tail())

    def summary(self, counter: str | None = None, arrival: str | Sequence[str] | None = None) -> Summary:
        """The load, the law of each variable and each throughput; with `counter` and `arrival`, the sojourn time too.

        >>> list(sq.MarkovModel({"up": (0, 1)}, {"flip": sq.Move(2, {"up": "1 - up"})}).summary().laws)
        ['Variable up']
        """
        counts = [name for name, (low, _) in self.state.items() if low is not None and not low.is_negative]
        laws: dict[str, Any] = {f"Variable {name}": self.stationary(name) for name in counts}
        if counter is not None or arrival is not None:
            if counter is None or arrival is None:
                raise ModelError("a sojourn time needs both options, counter and arrival")
            laws["Sojourn time"] = self.sojourn(counter, arrival)
        formulas = {}
        try:
            if self._rules.counters:
                formulas["Load"] = self.stability
            if self.free_symbols or self._is_small():
                formulas |= {f"Throughput of {name}": self.symbolic.throughput(name) for name in self.moves}
        except (NoClosedFormError, LimitError):
            pass  # the laws still give their numbers
        return Summary(formulas, laws)


class EquilibriumQueries(MarksOrigins):
    """The Formulas of a `MarkovModel` in equilibrium."""

    def __init__(self, model: MarkovModel) -> None:
        self._model, self._rules = model, model._rules

    def _owner(self) -> tuple[Any, tuple[str, ...]]:
        return self._model, ("symbolic",)

    def __repr__(self) -> str:
        return f"<the formulas of {self._model!r}: mean(), probability(), throughput()>"

    def _mean(self, rule: sp.Expr, name: sp.Basic) -> Formula:
        core = self._model._core
        require_numbers(parameters_of(*rule.atoms(sp.Rel)) - set(self._rules.variables), "a comparison")
        with regular():
            formula = self._model._formula(core.forms().mean(rule), name, [*core.balance(), *core.forms().steps])
        return formula.replace(conditions=[*formula.conditions, *core.conditions()])

    def mean(self, expr: Any) -> Formula:
        """The mean of an expression, in which any name that is no variable is a parameter."""
        rule = self._rules.bound(read_value(expr, "expr"))
        plain = rule.is_polynomial(*self._rules.variables) and not parameters_of(rule) - set(self._rules.variables)
        return self._mean(rule, Expectation(rule if plain else sp.Symbol("Y")))

    def probability(self, condition: Any) -> Formula:
        """The chance that a condition holds."""
        rule = self._rules.of_state(read_condition(condition, "condition"), "condition")
        return self._mean(as_value(rule), sp.Symbol("p"))

    def throughput(self, move: str) -> Formula:
        """How often a move fires in a unit of time."""
        flow = self._rules.flow(self._rules.move(move, "move"))
        return self._mean(flow, sp.Symbol(f"X_{move}" if move.isascii() and move.isalnum() else "X"))
