"""Finding the structure of a model's chain, and solving for its equilibrium in the way that suits it."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Sequence
from typing import Any

import sympy as sp
from flint import arb

from symq.algebra.assignment import Condition
from symq.algebra.field import Field
from symq.algebra.parametric import derived, per_precision
from symq.algebra.steps import Step
from symq.algebra.symbols import call, equation
from symq.markov.flows import stationary_weights, weights_of
from symq.markov.refinement import Arcs
from symq.markov.rules.equations import balance
from symq.markov.rules.first_order import FirstOrderForms
from symq.markov.rules.forms import FiniteForms, Forms, no_formula
from symq.markov.rules.graphs import (
    explored,
    in_balls,
    moves_of,
    only_class,
    several_classes,
)
from symq.markov.rules.grid import StateGrid
from symq.markov.rules.growth import Growth
from symq.markov.rules.kernel import KernelForms
from symq.markov.rules.lookout import Lookout
from symq.markov.rules.lyapunov import require_stability
from symq.markov.rules.moves import Rules
from symq.markov.rules.product import ProductForms, ProductSpread
from symq.markov.rules.spreads import LevelBlocks, MatrixGeometric, Spread
from symq.markov.rules.tails import Tail
from symq.markov.rules.truncation import Ladder, Rung, distance, inside
from symq.markov.rules.values import Irregular, State
from symq.numeric.graphs import closed_classes_of
from symq.numeric.limits import check_limit, limit

_NEAR = 10_000  # states
_X, _RHO = sp.Symbol("x", integer=True), sp.Symbol("rho")


class ChainEquilibrium:
    """`given` are the conditions that the parameters keep to, other than stability."""

    def __init__(self, rules: Rules, given: Sequence[Condition]) -> None:
        self.rules, self._given = rules, given

    @derived
    def tail(self) -> Tail | None:
        """The chain far out, if it has one counter whose rules take a regular form."""
        counters, box = self.rules.counters, self.rules.box()
        with contextlib.suppress(Irregular):
            if len(counters) == 1 and box[counters[0]][0] == self.rules.origin()[counters[0]]:
                return Tail(self.rules)
        return None

    @derived
    def blocks(self) -> LevelBlocks | None:
        tail = self.tail()
        return LevelBlocks(tail) if tail is not None and tail.settles and tail.kept()[1] else None

    @derived
    def product(self) -> ProductForms | None:
        with contextlib.suppress(Irregular):
            if len(self.rules.counters) > 1:
                return ProductForms(self.rules)
        return None

    @derived
    def finite(self) -> tuple[list[State], Arcs] | None:
        """The states of the closed class and their moves, if the rules keep the chain finite."""
        rules = self.rules
        if not rules.counters:
            states, arcs = (grid := StateGrid(rules, 0)).states, grid.arcs()[0]
        elif (starts := self._kept_finite()) is not None:
            chain = explored(starts, moves_of(rules))
            states, arcs = chain.states, Arcs.of(list(map(dict, chain.moves)), [])
        else:
            return None
        members = only_class(rules, states, closed_classes_of(arcs.matrix()))
        return [states[i] for i in members], arcs.among(members)

    def _kept_finite(self) -> list[State] | None:
        """The states to explore from, if the moves keep the counters bounded though their ranges do not."""
        if (tail := self.tail()) is not None:
            return None if tail.kept()[1] else tail.kept()[0]
        keeps, moves = inside(self.rules, self.rules.horizon() + 2), moves_of(self.rules)
        pending = [self.rules.origin()]
        seen = set(pending)
        while pending:  # depth first, which soon finds a way out if there is one
            fresh = {to for rate, to in moves(pending.pop()) if rate != 0} - seen
            if not all(map(keeps, fresh)) or len(seen) > limit("states"):
                return None
            seen |= fresh
            pending += sorted(fresh, key=lambda state: distance(self.rules, state))
        # A closed class that the origin does not lead to, as in a closed network, is found if it lies near.
        grid = StateGrid(self.rules, min(self.rules.horizon() + 2, int(_NEAR ** (1 / len(self.rules.counters)))))
        arcs, leaving = grid.arcs()
        closed = (x for x in closed_classes_of(arcs.matrix()) if set(leaving).isdisjoint(x))
        return sorted(seen | {grid.states[members[0]] for members in closed})

    def loads(self) -> list[sp.Expr] | None:
        """The chain is stable if each is below 1. None where they are not known."""
        if not self.rules.counters or self.finite() is not None:
            return []
        if (tail := self.tail()) is not None:
            return tail.loads() if tail.load_decides() else None
        return None if (product := self.product()) is None else product.ratios

    def load_steps(self) -> list[Step]:
        """How `loads` were found."""
        if self.finite() is not None:
            return [Step("A finite chain always comes back, so it has no load to keep below 1.", equation(_RHO, 0))]
        if (tail := self.tail()) is not None:
            return tail.load_steps()
        return [] if (product := self.product()) is None else list(product.steps)

    @derived
    def conditions(self) -> list[Condition]:
        """Those of stability that are still open. It raises if there is no equilibrium, or more than one."""
        source = self.tail() or self.product()
        if isinstance(source, Tail) and not source.load_decides() and self.rules.parameters:
            return []  # it is decided once they have values
        conditions = [] if source is None else source.conditions()
        if self.finite() is None and (blocks := self.blocks()) is not None:
            blocks.recurrent()
        if source is None and self.finite() is None and not self.rules.parameters:
            require_stability(self.rules)
        return conditions

    def reach(self) -> int:
        """The least distance from the origin at which the chain may be cut."""
        return self.rules.horizon() if (tail := self.tail()) is None else tail.reach()

    # Numbers.

    def value(self, compute: Callable[[Any], Any], reach: int = 0, averaged: sp.Expr | None = None) -> Any:
        """What `compute` makes of the equilibrium as a `Spread`.

        It reads the counters up to `reach`, and is the mean of the rule `averaged` if that is given.
        """
        self.conditions()
        with contextlib.suppress(Irregular):
            if (spread := self.whole()) is not None:
                return compute(spread)
        return self.ladder().value(compute, reach, unseen=functools.partial(self._during_slow_moves, averaged))

    def _during_slow_moves(self, averaged: sp.Expr | None, cut: int, rung: Rung[Spread], _: Any) -> arb | None:
        """What the mass at the cut adds to a mean, if it goes on rising while the slowest move is awaited."""
        if averaged is None or (paces := self.lookout().stiff_paces(self.reach())) is None:
            return None
        if (sizes := self.growth().size(averaged)) is None:
            return arb.pos_inf()
        size, degree = sizes
        return (
            rung.edge * size * arb.fac_ui(degree) * (cut * paces.fastest / paces.slowest) ** degree if degree else None
        )

    @derived
    def growth(self) -> Growth:
        return Growth(self.rules)

    @per_precision
    def whole(self) -> Spread | ProductSpread | None:
        """The equilibrium with no truncation, where there is a way to it."""
        if (finite := self.finite()) is not None:
            return self._spread(*finite)
        if (blocks := self.blocks()) is not None:
            return MatrixGeometric(blocks)
        return None if (product := self.product()) is None else ProductSpread(product)

    def _spread(self, states: list[State], arcs: Arcs) -> Spread:
        weights = weights_of(arcs._replace(rates=list(map(in_balls(), arcs.rates))))
        total = sum(weights)
        return Spread(self.rules, {state: x / total for state, x in zip(states, weights, strict=True)})

    @derived
    def lookout(self) -> Lookout:
        return Lookout(self.rules, self.tail(), self.rules.origin())

    @derived
    def ladder(self) -> Ladder[Spread]:
        return Ladder(self.cut_at, self.reach(), len(self.rules.counters), self.lookout().is_clear_beyond)

    def cut_at(self, cut: int) -> Rung[Spread]:
        """The chain without the moves that pass the cut. A closed class near the cut alone is the cut's own doing."""
        rules, grid = self.rules, StateGrid(self.rules, cut)
        states, (arcs, leaving) = grid.states, grid.arcs()
        classes = closed_classes_of(arcs.matrix())
        nearest = [(0, states[0])]
        if len(classes) > 1:
            nearest = [min((distance(rules, states[i]), states[i]) for i in members) for members in classes]
        (_, state), *others = sorted(nearest)
        if others and 2 * others[0][0] <= cut:
            raise several_classes(rules, state, others[0][1])
        members = classes[nearest.index(min(nearest))]
        spread = self._spread([states[i] for i in members], arcs.among(members))
        edge = [spread.masses[states[i]] for i in leaving if states[i] in spread.masses]
        return Rung(spread, sum(edge) if edge else None, len(states))

    # Formulas.

    @derived
    def balance(self) -> list[Step]:
        return balance(self.rules, self.tail())

    @derived
    def forms(self) -> Forms:
        conditions = self.conditions()
        if (finite := self.finite()) is not None:
            states, arcs = finite
            check_limit("order", len(states), f"a formula for {len(states)} states")
            field = Field(*map(sp.S, arcs.rates))
            weights = stationary_weights(arcs._replace(rates=[field(sp.S(x)) for x in arcs.rates]).links(), field(1))
            total = equation(sp.Sum(call("pi", _X), (_X, 1, len(states))), 1)
            words = (
                f"Solve by eliminating one state at a time, and scale the {len(states)} probabilities to a total of 1."
            )
            return FiniteForms(self.rules, dict(zip(states, weights, strict=True)), [Step(words, total)])
        if (blocks := self.blocks()) is not None:
            return KernelForms(blocks, [*self._given, *conditions])
        if (tail := self.tail()) is not None:
            if self.rules.parameters and not tail.load_decides():
                raise no_formula(f"the rates change so much with {tail.counter} that no load decides its stability")
            return FirstOrderForms(tail)
        if (product := self.product()) is None:
            several = len(self.rules.counters) > 1
            raise no_formula("symq finds no product form" if several else "the rules never settle into one form")
        return product
