"""Finding the structure of a model's chain, and solving for its equilibrium in the way that suits it."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Sequence
from typing import Any

import sympy as sp
from flint import arb

from symq.algebra.assignment import Condition
from symq.algebra.parametric import derived, per_precision
from symq.algebra.steps import Step
from symq.markov.chains import Chain
from symq.markov.flows import stationary_weights
from symq.markov.rules.equations import balance
from symq.markov.rules.first_order import FirstOrderForms
from symq.markov.rules.forms import FiniteForms, Forms, no_formula
from symq.markov.rules.graphs import (
    explored,
    field_of,
    graph_of,
    in_balls,
    links,
    moves_of,
    only_class,
    several_classes,
)
from symq.markov.rules.kernel import KernelForms
from symq.markov.rules.lyapunov import require_stability
from symq.markov.rules.moves import Rules
from symq.markov.rules.product import ProductForms, ProductSpread
from symq.markov.rules.spreads import LevelBlocks, MatrixGeometric, Spread
from symq.markov.rules.tails import Tail
from symq.markov.rules.truncation import Ladder, Rung, distance, inside
from symq.markov.rules.values import Irregular
from symq.numeric.graphs import closed_classes
from symq.numeric.limits import check_limit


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
    def finite(self) -> tuple[Chain, list[int]] | None:
        """The chain and its closed class, if the rules keep it finite."""
        tail = self.tail()
        if self.rules.counters and (tail is None or tail.kept()[1]):
            return None
        chain = explored(self.rules.states() if tail is None else tail.kept()[0], moves_of(self.rules))
        return chain, only_class(self.rules, chain.states, graph_of(chain))

    def loads(self) -> list[sp.Expr] | None:
        """The chain is stable if each is below 1. None where they are not known."""
        if not self.rules.counters:
            return []
        if (tail := self.tail()) is not None:
            return tail.loads() if tail.load_decides() else None
        return None if (product := self.product()) is None else product.ratios

    @derived
    def conditions(self) -> list[Condition]:
        """Those of stability that are still open. It raises if there is no equilibrium, or more than one."""
        source = self.tail() or self.product()
        if isinstance(source, Tail) and not source.load_decides() and self.rules.parameters:
            return []  # it is decided once they have values
        conditions = [] if source is None else source.conditions()
        if self.finite() is None and (blocks := self.blocks()) is not None:
            blocks.recurrent()
        if source is None and self.rules.counters and not self.rules.parameters:
            require_stability(self.rules)
        return conditions

    def reach(self) -> int:
        """The least distance from the origin at which the chain may be cut."""
        return self.rules.horizon() if (tail := self.tail()) is None else tail.reach()

    # Numbers.

    def value(self, compute: Callable[[Any], Any], reach: int = 0) -> Any:
        """What `compute` makes of the equilibrium as a `Spread`. It reads the counters up to `reach`."""
        self.conditions()
        with contextlib.suppress(Irregular):
            if (spread := self.whole()) is not None:
                return compute(spread)
        return self.ladder().value(compute, reach)

    @per_precision
    def whole(self) -> Spread | ProductSpread | None:
        """The equilibrium with no truncation, where there is a way to it."""
        if (finite := self.finite()) is not None:
            return self._spread(*finite)
        if (blocks := self.blocks()) is not None:
            return MatrixGeometric(blocks)
        return None if (product := self.product()) is None else ProductSpread(product)

    def _spread(self, chain: Chain, members: list[int]) -> Spread:
        weights = stationary_weights(links(chain, members, in_balls()), arb(1))
        total = sum(weights)
        return Spread(self.rules, {chain.states[i]: x / total for i, x in zip(members, weights, strict=True)})

    @derived
    def ladder(self) -> Ladder[Spread]:
        return Ladder(self.cut_at, self.reach(), len(self.rules.counters))

    def cut_at(self, cut: int) -> Rung[Spread]:
        """The chain without the moves that pass the cut. A closed class near the cut alone is the cut's own doing."""
        rules, keeps = self.rules, inside(self.rules, cut)
        chain = explored(rules.states(cut), moves_of(rules, lambda to: to if keeps(to) else None))
        classes = closed_classes(graph_of(chain))
        nearest = [min((distance(rules, chain.states[i]), chain.states[i]) for i in members) for members in classes]
        (_, state), *others = sorted(nearest)
        if others and 2 * others[0][0] <= cut:
            raise several_classes(rules, state, others[0][1])
        spread, moves = self._spread(chain, classes[nearest.index(min(nearest))]), moves_of(rules)
        outer = (x for x in spread.masses if any(rate != 0 and not keeps(to) for rate, to in moves(x)))
        edge = [spread.masses[x] for x in outer]
        return Rung(spread, sum(edge) if edge else None, len(chain))

    # Formulas.

    @derived
    def balance(self) -> list[Step]:
        return balance(self.rules, self.tail())

    @derived
    def forms(self) -> Forms:
        conditions = self.conditions()
        if (finite := self.finite()) is not None:
            chain, members = finite
            check_limit("order", len(members), f"a formula for {len(members)} states")
            field = field_of(chain)
            weights = stationary_weights(links(chain, members, lambda x: field(sp.S(x))), field(1))
            step = Step("Eliminate one state at a time, and scale the solution to a total of 1.")
            return FiniteForms(self.rules, {chain.states[i]: x for i, x in zip(members, weights, strict=True)}, [step])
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
