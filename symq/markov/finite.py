"""Reversal as a tool: a finite Markov process, its reversed process, and Kolmogorov's criteria."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import sympy as sp

from symq.algebra.assignment import Branch, Condition
from symq.algebra.decide import positive, sign
from symq.algebra.field import Field, tidy
from symq.algebra.formula import Formula
from symq.algebra.generators import read_generator, successors
from symq.algebra.origins import Origin
from symq.algebra.parametric import derived
from symq.algebra.steps import Step
from symq.algebra.symbols import call, equation, index
from symq.errors import ModelError
from symq.laws.continuous import ContinuousLaw
from symq.laws.discrete import DiscreteLaw, Finite
from symq.markov.balance import invariant
from symq.markov.rules.model import MarkovModel
from symq.markov.rules.moves import Move
from symq.model import Model, Summary
from symq.numeric.exact import entries, is_sequence, matrix_rows, shown, whole
from symq.numeric.graphs import Graph, Path, arrows, reached, routes_from, transposed
from symq.numeric.kinds import Number, Table
from symq.results import MethodResult

_I, _J = index("i"), index("j")
_STATE = sp.Symbol("state_", integer=True)


class MarkovChain(Model):
    """A Markov process on the states 0, 1, …, given by its generator Q.

    It must be irreducible, or with `absorbing=True` lead from each state to one that is never left.

    Its stationary law solves πQ = 0, and its reversed process has the rates q′ᵢⱼ = πⱼ·qⱼᵢ/πᵢ.

    >>> ring = sq.MarkovChain([[-1, 1, 0], [0, -2, 2], [3, 0, -3]])
    >>> print(ring.stationary().symbolic.pmf(0))
    p_X(0) = 6/11
    >>> ring.reversed(), ring.is_reversible
    (MarkovChain(generator=[[-1, 0, 1], [2, -2, 0], [0, 3, -3]]), False)
    """

    generator: sp.ImmutableMatrix

    def __init__(self, generator: Table, absorbing: bool = False) -> None:
        if not isinstance(absorbing, bool):
            raise ModelError(f"absorbing must be True or False, but is {shown(absorbing)}")
        super().__init__(generator=read_generator(generator), **({"absorbing": True} if absorbing else {}))
        if not absorbing:
            self._require_irreducible()
        elif apart := set(range(self.generator.rows)) - reached(transposed(self._graph()), self.absorbing_states):
            raise ModelError(f"generator: state {min(apart)} cannot reach an absorbing state")

    def _require_irreducible(self) -> None:
        for graph, words in ((self._graph(), "be reached from"), (transposed(self._graph()), "reach")):
            if apart := set(range(self.generator.rows)) - reached(graph, [0]):
                raise ModelError(f"generator: state {min(apart)} cannot {words} state 0, so the chain is reducible")

    @classmethod
    def from_rates(cls, rates: Table, absorbing: bool = False) -> MarkovChain:
        """The chain with the transition rates qᵢⱼ = rates[i][j], whose diagonal is given as zeros.

        >>> sq.MarkovChain.from_rates([[0, 1], [2, 0]])
        MarkovChain(generator=[[-1, 1], [2, -2]])
        """
        rows = [
            [positive(rate, f"rates[{i}][{j}]", or_zero=True) for j, rate in enumerate(row)]
            for i, row in enumerate(matrix_rows(rates, "rates"))
        ]
        for i, row in enumerate(rows):
            if row[i] != 0:
                raise ModelError(f"rates[{i}][{i}] is on the diagonal and must be 0, but is {shown(row[i])}")
            row[i] = -sp.Add(*row)
        return cls(rows, absorbing)

    def _conditions(self) -> list[Condition]:
        return [
            Condition(self.generator[i, j], f"generator[{i}][{j}] must not be negative", or_zero=True)
            for i, onward in enumerate(self._graph())
            for j in onward
        ]

    @derived
    def _graph(self) -> Graph:
        return [[j for j in onward if j != i] for i, onward in enumerate(successors(self.generator))]

    @derived
    def _weights(self) -> list[sp.Expr]:
        """The stationary law in proportion, with its denominators cleared."""
        self._require_irreducible()
        ratios = invariant(self.generator, range(self.generator.rows))
        field = Field(*ratios)
        common = field(1)
        for ratio in ratios:
            common = common.common_factor(field(ratio))
        cleared = [field(ratio) / common for ratio in ratios]
        content = functools.reduce(sp.gcd, (weight.content() for weight in cleared))
        return [(weight / field(content)).expr() for weight in cleared]

    def _balance(self) -> Step:
        flows = sp.Sum(call("pi", _I) * call("q", _I, _J), (_I, 0, self.generator.rows - 1))
        return Step("Solve the balance equations, and scale the solution to a total of 1.", equation(flows, 0))

    @derived
    def stationary(self) -> DiscreteLaw:
        """The law π of the state in equilibrium: πQ = 0.

        >>> sq.MarkovChain.from_rates([[0, 1], [3, 0]]).stationary().pmf([0, 1])
        array([0.75, 0.25])
        """
        return StationaryState(self)

    @property
    def absorbing_states(self) -> list[int]:
        """The states that are never left.

        >>> sq.MarkovChain.from_rates([[0, 1], [0, 0]], absorbing=True).absorbing_states
        [1]
        """
        return [i for i, onward in enumerate(self._graph()) if not onward]

    @derived
    def _by_rules(self) -> MarkovModel:
        moves = {
            f"{i} to {j}": Move(self.generator[i, j], {_STATE.name: j}, sp.Eq(_STATE, i))
            for i, onward in enumerate(self._graph())
            for j in onward
        }
        return MarkovModel({_STATE.name: (0, self.generator.rows - 1)}, moves or {"stay": Move(1, {})})

    def _state(self, given: Any, name: str) -> int:
        if (state := whole(given, name)) >= self.generator.rows:
            raise ModelError(f"{name} must be a state from 0 to {self.generator.rows - 1}, but is {state}")
        return state

    def transient(self, t: Number, start: int = 0) -> DiscreteLaw:
        """The law of the state at the time t.

        >>> sq.MarkovChain.from_rates([[0, 1], [0, 0]], absorbing=True).transient(1).pmf(0)
        0.36787944117144233
        """
        return self._by_rules().transient(_STATE, t, {_STATE.name: self._state(start, "start")})

    def first_passage(self, start: int, until: int | Sequence[int] | None = None) -> ContinuousLaw:
        """The time to reach a state, or one of several, given that it happens. By default it is the time to absorption.

        >>> race = sq.MarkovChain.from_rates([[0, 1, 3], [0, 0, 0], [0, 0, 0]], absorbing=True)
        >>> race.first_passage(0).mean(), race.first_passage(0, until=2).probability()
        (0.25, 0.75)
        """
        goals = self.absorbing_states if until is None else entries(until, "until") if is_sequence(until) else [until]
        if not goals:
            raise ModelError("until must name a state, as this chain has no absorbing one")
        arrived = sp.Or(*(sp.Eq(_STATE, self._state(goal, "until")) for goal in goals))
        return self._by_rules().first_passage({_STATE.name: self._state(start, "start")}, arrived)

    @derived
    def reversed(self) -> MarkovChain:
        """The process in reversed time, with q′ᵢⱼ = πⱼ·qⱼᵢ/πᵢ. It has the same π.

        >>> sq.MarkovChain.from_rates([[0, 1, 0], [0, 0, 1], [1, 0, 0]]).reversed()
        MarkovChain(generator=[[-1, 0, 1], [1, -1, 0], [0, 1, -1]])
        """
        weights, size = self._weights(), self.generator.rows
        rows = sp.diag(*self.generator.diagonal()).tolist()
        for j in range(size):
            for i in self._graph()[j]:
                rows[i][j] = tidy(weights[j] * self.generator[j, i] / weights[i])
        return MarkovChain(rows)

    def _reversed_rate(self, i: int, j: int) -> Formula:
        rule = equation(call("q'", _I, _J), call("pi", _J) * call("q", _J, _I) / call("pi", _I))
        steps = [self._balance(), Step("In reversed time each flow runs the other way.", rule)]
        rate = self._formula(self.reversed().generator[i, j], call("q'", i, j), steps)
        rate._set_origin(Origin(self, ("_reversed_rate",), (i, j), {}))
        return rate

    def _product(self, walk: Path) -> sp.Expr:
        return sp.Mul(*(self.generator[i, j] for i, j in pairwise(walk)))

    @derived
    def kolmogorov(self) -> dict[Path, Formula]:
        """For each cycle that decides reversibility, the product of its rates less the product the other way round.

        The chain is reversible exactly when all of them vanish.

        >>> a = sp.Symbol("a", positive=True)
        >>> sq.MarkovChain.from_rates([[0, a, 1], [1, 0, 2], [3, 1, 0]]).kolmogorov()
        {(0, 1, 2, 0): K(0, 1, 2, 0) = 6*a - 1}
        """
        return {cycle: self._gap(cycle) for cycle in self._deciding_cycles()}

    def _gap(self, cycle: Path) -> Formula:
        forward, backward = (sp.Mul(*(call("q", i, j) for i, j in pairwise(x))) for x in (cycle, cycle[::-1]))
        name = call("K", *cycle)
        step = Step("Multiply the rates round the cycle in each direction.", equation(name, forward - backward))
        gap = self._formula(self._product(cycle) - self._product(cycle[::-1]), name, [step])
        return gap.replace(conditions=[x for x in gap.conditions if not isinstance(x, Branch)])  # it holds at zeros too

    def _deciding_cycles(self) -> list[Path]:
        """A cycle through a one-way transition if there is one, and otherwise those that close a spanning tree."""
        self._require_irreducible()
        graph = self._graph()
        edges = [(i, j) for i, onward in enumerate(graph) for j in onward]
        for i, j in edges:
            if i not in graph[j]:
                return [(i, *routes_from(graph, [j])[i])]
        tree, cycles = routes_from(graph, [0]), []
        for i, j in edges:
            if i < j and tree[j][:-1] != tree[i] and tree[i][:-1] != tree[j]:
                fork = sum(a == b for a, b in zip(tree[i], tree[j], strict=False)) - 1
                cycles.append((*tree[i][fork:], *tree[j][fork:][::-1]))
        return cycles

    @property
    def is_reversible(self) -> bool | None:
        """Whether πᵢ·qᵢⱼ = πⱼ·qⱼᵢ throughout, or None if that depends on the symbols; `kolmogorov()` says how.

        >>> sq.MarkovChain.from_rates([[0, 1], [3, 0]]).is_reversible
        True
        """
        signs = {sign(gap.expr) for gap in self.kolmogorov().values()}
        return False if signs & {-1, 1} else None if None in signs else True

    def is_reversal_of(self, other: MarkovChain) -> bool:
        """Kolmogorov's criteria, which need no π: equal exit rates, and equal products round opposite cycles.

        With symbols it is whether they hold for all values.

        >>> ring = sq.MarkovChain.from_rates([[0, 1, 0], [0, 0, 2], [3, 0, 0]])
        >>> sq.MarkovChain.from_rates([[0, 0, 1], [2, 0, 0], [0, 3, 0]]).is_reversal_of(ring)
        True
        """
        if not isinstance(other, MarkovChain):
            raise ModelError(f"other must be a MarkovChain, but is a {type(other).__name__}")
        self._require_irreducible()
        if self._graph() != transposed(other._graph()):
            return False
        # The walks from state 0 through one transition and back generate every cycle.
        outward, homeward = routes_from(other._graph(), [0]), routes_from(self._graph(), [0])
        walks = ((*outward[i], *homeward[j][::-1]) for i, onward in enumerate(other._graph()) for j in onward)
        gaps = [*(self.generator - other.generator).diagonal()]
        gaps += [other._product(walk) - self._product(walk[::-1]) for walk in walks]
        return all(gap == 0 or sign(gap) == 0 for gap in gaps)

    def summary(self) -> Summary:
        """The stationary law, the reversed rates and Kolmogorov's criteria; or else the time to absorption.

        >>> list(sq.MarkovChain.from_rates([[0, 1], [3, 0]]).summary().laws)
        ['State']
        """
        if self.absorbing_states and self.generator.rows > 1:
            return Summary({}, {"Time from state 0 to absorption": self.first_passage(0)})
        law, backward = self.stationary(), self.reversed()
        shares = (law.symbolic.pmf(i).replace(steps=[self._balance()]) for i in range(self.generator.rows))
        formulas = {f"Probability of state {i}": share for i, share in enumerate(shares)}
        for i, onward in enumerate(backward._graph()):
            formulas |= {f"Reversed rate from {i} to {j}": self._reversed_rate(i, j) for j in onward}
        formulas |= {f"Kolmogorov's criterion on {arrows(cycle)}": gap for cycle, gap in self.kolmogorov().items()}
        return Summary(formulas, {"State": law})


class StationaryState(MethodResult[None], Finite):
    """See `MarkovChain.stationary`."""

    _symbol = "X"
    _quantity = "state"
    _title = "stationary state"
    _method = "stationary"
    model: MarkovChain

    def __init__(self, model: MarkovChain) -> None:
        DiscreteLaw.__init__(self, model=model)
        self.__dict__["weights"] = tuple(model._weights())

    def _options(self) -> dict[str, Any]:
        return {}

    def _share(self, weight: sp.Expr) -> Formula:
        return self._formula(weight / self._total(), steps=[self.model._balance()])
