"""What is checked of a tandem pair."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
import sympy as sp
from flint import arb

from symq.algebra.evaluate import real_ball
from symq.algebra.formula import Formula
from symq.algebra.symbols import s, z
from symq.algebra.taylor import taylor
from symq.batch import BatchTandem
from symq.checks.batch.network_claims import BatchNetworkChecker, least_balanced, rules_of
from symq.checks.batch.tandem_chain import TandemTask, operations
from symq.checks.checker import Checker, Observations
from symq.checks.rows import Row, agree, identity, not_applicable
from symq.checks.truncation import Truncated
from symq.laws.joint import JointLaw
from symq.laws.law import Law
from symq.numeric.exact import exact
from symq.numeric.precision import bits_for, working_precision

X = sp.Symbol("x")

_WORK = 2_500_000  # multiplications in one solve of the largest chain
_PROVED, _EVALUATED = 6, 12  # the largest departures of both nodes together, up to which G is checked each way
_POINT = {X: sp.Rational(2, 5), z: sp.Rational(1, 3), s: sp.S.One}
_SPARE_LEVELS = 8


def matrix_equation(tandem: BatchTandem, row: int) -> tuple[Formula, Formula]:
    """Both sides of one row of L·G = E, as Proposition 4.2.4 prints it."""
    (a1, a2), (d1, d2), special = tandem.arrivals, tandem.departures, tandem.A0[0].expr
    left = tandem.G(row) * (a1.total + a2.total + d1.total + d2.total - a1(1 / X) - d2(z) + s)
    for size in range(1, max(len(d1.head), len(a2.head)) + 1):
        left -= tandem.G(min(row + size, len(d2.head) - 1)) * (d1.rate(size) * X**size + a2.rate(size))
    g, special_rates = taylor(tandem.G(row).expr, X, len(a1.head)), taylor(special, z, len(a1.head))
    right = ((d1.total - d1(X)) / (1 - X) - a1(1 / X) - sp.Add(*special_rates)) * g[0]
    for i in range(1, len(a1.head)):
        right += (special_rates[i] - sum(rate * X ** (i - k) for k, rate in enumerate(a1.head, 1) if k > i)) * g[i]
    short = sum(rate * z**ahead for size, rate in enumerate(d2.head, 1) for ahead in range(size - row - 1))
    return left, Formula(right + ((d2.total - d2(z)) / (1 - z) - short) / (1 - X))


class TandemChecker(Checker[BatchTandem]):
    def proofs(self) -> Iterator[Row]:
        tandem = self.model
        yield from BatchNetworkChecker(tandem.network(), self.dps).proofs()
        if self._sizes() <= _PROVED:
            for row in range(len(tandem.departures[1].head)):
                yield identity(f"G satisfies row {row} of Proposition 4.2.4", *matrix_equation(tandem, row), self.dps)

    def laws(self) -> dict[str, Law | JointLaw]:
        return super().laws() | {"both sojourn times": self.model.joint_sojourn()}

    def _sizes(self) -> int:
        return sum(len(rates.head) for rates in self.model.departures)

    def residuals(self) -> Iterator[Row]:
        tandem, dps = self.model, self.dps
        with working_precision(bits_for(dps) + 96):
            flows = least_balanced(rules_of(tandem.network()), tandem.rho, dps)
        yield agree("the product form balances", "identity", *flows, dps)
        for row in range(len(tandem.departures[1].head) if _PROVED < self._sizes() <= _EVALUATED else 0):
            with working_precision(2 * bits_for(dps) + 96):
                sides = [real_ball(side.expr, _POINT) for side in matrix_equation(tandem, row)]
            yield agree(f"G satisfies row {row} of Proposition 4.2.4 at a point", "identity", sides[0], sides[1], dps)
        for j, rho in enumerate(tandem.reversed().rho):
            yield agree(f"node {j}: the reversed network has the same ρ", "identity", rho, tandem.rho[j], dps)

    def chain(self) -> Iterator[Row]:
        """The mean comes from a difference of the chain's transform, at twice the digits."""
        tandem, dps = self.model, self.dps
        law, joint = tandem.sojourn(), tandem.joint_sojourn()
        rate = 1 / exact(law.mean(2), "the mean")
        with working_precision(128):
            network = rules_of(tandem.network())
            level = max((x for x in range(1, dps + _SPARE_LEVELS) if operations(network, x) <= _WORK), default=0)
        if level < _SPARE_LEVELS:
            yield not_applicable("all claims", "chain", "the queues are too long, or the batches too large")
            return
        with working_precision(bits_for(2 * level) + 64):
            tagged = TandemTask(rules_of(tandem.network()), level, "random")
            step = real_ball(rate) / 10**level
            mass, lost = tagged.transform(arb(0), arb(0)), tagged.lost()
            values = {
                "chance of normal batches in and out": mass,
                "mean total sojourn": (1 - tagged.transform(step, step) / mass) / step,
                f"joint transform at ({2 * rate}, {rate / 2})": tagged.transform(*map(real_ball, (2 * rate, rate / 2)))
                / mass,
            }
            digits = min(dps, level - 3, math.floor(-float(abs(lost / mass).upper().log()) / math.log(10)) - 3)
        note = f"the paths that leave the cut chain have the chance {lost.str(2, radius=False)}"
        results = law.probability, law.mean, lambda dps: joint.lst(2 * rate, rate / 2, dps=dps)
        yield from Truncated(values, dict.fromkeys(values, digits), note).rows(dict(zip(values, results, strict=True)))

    def observe(self, tasks: int, rng: np.random.Generator) -> dict[str, Observations]:
        run, lengths = BatchNetworkChecker(self.model.network(), self.dps).run(tasks, rng)
        return {"total sojourn time": Observations(self.model.sojourn(), run.passages), **lengths}
