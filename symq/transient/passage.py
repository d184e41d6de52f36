"""First passage times. Going down, the queue is the free walk until it arrives; going up, it is a finite chain."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any

import sympy as sp
from flint import acb, arb, arb_series, ctx

from symq.algebra.decide import compare
from symq.algebra.defined import Phrase
from symq.algebra.definitions import magnitude_of, named
from symq.algebra.evaluate import real_ball
from symq.algebra.field import tidy
from symq.algebra.formula import Formula
from symq.algebra.parametric import derived, per_precision
from symq.algebra.steps import Step, conclusion
from symq.algebra.symbols import call, equation, s, t
from symq.inversion.contour import Contour, Region
from symq.inversion.inverse import Atoms
from symq.laws import identities
from symq.laws.continuous import ContinuousLaw
from symq.laws.phase_type import PhaseType
from symq.numeric.balls import power_of_two, widened
from symq.numeric.limits import check_limit
from symq.numeric.poisson import PoissonSeries, deepened, steps_for
from symq.numeric.precision import series_length
from symq.results import Result, Solved
from symq.transient.coefficients import weighted_sum
from symq.transient.counting import first_passages, fresh, lagrange_step
from symq.transient.descent import Depth, Descent
from symq.transient.lattice import PathCounts
from symq.transient.notation import stated_rates
from symq.transient.path_sums import PathSums, exponential_rest, series_index
from symq.transient.stepping import listed, rows
from symq.transient.walk import Walk

# Expected steps after which the transform is inverted instead, by whether binomial coefficients count the paths.
_LATE = {True: sp.Integer(20_000), False: sp.Integer(1_500)}


def ascent(walk: Walk, start: int, target: int) -> PhaseType:
    """The time until the queue holds at least `target` tasks. Its phases are the lower lengths that it can reach."""
    check_limit("phases", target, f"target: a passage through {target} lengths")
    phases = {length: k for k, length in enumerate(x for x in range(target) if walk.reaches(start, x))}
    generator = -walk.clock * sp.eye(len(phases))
    for length, phase in phases.items():
        for onward, rate in walk.moves(length, target - 1):
            if rate != 0:
                generator[phase, phases[onward]] += rate
    return PhaseType([int(length == start) for length in phases], generator.applyfunc(sp.expand))


class Emptying(Result[Walk], ContinuousLaw):
    """The time in which the queue falls by `drop` tasks or more, or with None by a batch that has just arrived.

    It is given that this happens. See `TransientQueue.busy_period`.
    """

    _symbol = "Y"
    _quantity = "busy period"
    queue: Solved[Walk]
    drop: int | None

    def __init__(self, queue: Solved[Walk], drop: int | None) -> None:
        super().__init__(queue=queue, drop=drop)

    def _call(self) -> str:
        return f"busy_period({'' if self.drop is None else f'start={self.drop}'})"

    def _words(self) -> Phrase:
        start = "an arriving batch" if self.drop is None else str(self.drop)
        return [f"the busy period from {start} in "]

    @derived
    def _descent(self) -> Descent:
        return Descent(self._core, "sigma")

    def _is_certain(self) -> bool:
        return self._core.resets or self._descent().drift() in (-1, 0)

    def _is_critical(self) -> bool:
        return not self._core.resets and self._descent().drift() == 0

    def _drops(self) -> dict[int, sp.Expr]:
        """The chance of each drop, without any geometric part."""
        up = self._core.up
        if self.drop is not None:
            return {self.drop: sp.S.One}
        return {size: rate / up.total for size, rate in enumerate(up.head, 1) if rate != 0}

    def _geometric_drops(self) -> list[tuple[sp.Expr, sp.Expr]]:
        up = self._core.up
        return [(weight / up.total, ratio) for weight, ratio in up.tails] if self.drop is None else []

    # The transform.

    def _transform(self, depth: Depth, point: Any) -> Any:
        """E[e^(−sY); Y < ∞], from the depth that the walk reaches in an exponential time of rate s + γ."""
        tails, period = depth.tails(), self._core.period
        fallen = sum(real_ball(chance) * tails.coefficient((k - 1) // period) for k, chance in self._drops().items())
        fallen += sum(real_ball(weight) * tails(real_ball(ratio)) for weight, ratio in self._geometric_drops())
        gamma = real_ball(self._core.catastrophe)
        return (gamma + point * fallen) / (gamma + point) if self._core.resets else fallen

    @per_precision
    def _probability(self) -> arb:
        return arb(1) if self._is_certain() else self._transform(self._descent().depth(), arb(0))

    def _lst(self, point: acb) -> acb:
        return self._transform(self._descent().depth_at(point), point) / self._probability()

    @per_precision
    def _moment(self, order: int) -> arb:
        if self._is_critical():
            return arb.pos_inf()
        with series_length(order + 1):
            series = self._transform(self._descent().depth_series(order + 1), arb_series([0, 1]))
            return (-1) ** order * arb.fac_ui(order) * series[order] / self._probability()

    def _rational(self) -> None:
        return None

    # The distribution. By duality the walk has fallen by k when the mirrored queue, from empty, holds k or more.

    @derived
    def _mirror(self) -> Walk:
        return self._core.mirrored().calm()

    def _atoms(self, until: sp.Expr) -> Atoms:
        return []

    def _values(self, query: str, points: Sequence[sp.Expr]) -> list[Any]:
        early = [x for x in points if query in ("pdf", "cdf", "sf") and x.is_Rational and not self._is_late(x)]
        if len(early) > 1:
            self._value(query, max(early))  # its sequence then serves all the others
        return super()._values(query, points)

    def _pdf(self, time: sp.Expr) -> arb:
        gamma = self._core.catastrophe
        if time == 0:
            return self._initial_density() / self._probability()
        if self._is_late(time):
            return self._contour().density(time)
        density = self._undisturbed(time, flow=True)
        if self._core.resets:
            return real_ball(sp.exp(-gamma * time)) * (density + real_ball(gamma) * (1 - self._undisturbed(time)))
        return density / self._probability()

    def _initial_density(self) -> arb:
        """The rate of the events that end the passage at once."""
        up, down = self._core.up, self._core.down
        if self.drop is not None:
            return real_ball(down.beyond(self.drop - 1) + self._core.catastrophe)
        rate = sum(down.rate(k) * (up.total - up.beyond(k)) for k in range(1, len(down.head) + 1))
        for weight, ratio in down.tails:  # Σ a_k·βᵏ⁻¹, less the sizes that the head has counted
            counted = sum(ratio ** (k - 1) * (up.total - up.beyond(k)) for k in range(1, len(down.head) + 1))
            rate += weight * (up(ratio) / ratio / (1 - ratio) - counted)
        return real_ball(tidy(rate / up.total + self._core.catastrophe))

    def _cdf(self, time: sp.Expr) -> arb:
        if time == 0:
            return arb(0)
        if self._is_late(time):
            return self._contour().cumulative(time)
        exponent = real_ball(-self._core.catastrophe * time)
        return (exponent.exp() * self._undisturbed(time) - exponent.expm1()) / self._probability()

    def _sf(self, time: sp.Expr) -> arb:
        if time == 0:
            return arb(1)
        if self._is_late(time):
            return self._contour().tail(time)
        return real_ball(-self._core.catastrophe * time).exp() * (1 - self._undisturbed(time) / self._probability())

    def _is_late(self, time: sp.Expr) -> bool:
        """Near the critical load the tail is so heavy that its quantiles lie beyond the reach of any count of steps."""
        return compare(self._mirror().clock * time, _LATE[self._mirror().is_lattice]) > 0

    @derived
    def _contour(self) -> Contour:
        return Contour(self._lst, self._region)

    def _region(self, time: arb) -> Region:
        """The singularities lie in the disc |s + Λ| ≤ Λ, where the walk's period shows: at angles of 2π/period."""
        clock, depth = real_ball(self._core.clock), ctx.prec / time
        period = len(self._core.up.head) + len(self._core.down.head) + 2
        has_faded = clock * (1 - (arb(2) / period).cos_pi()) > depth
        return Region(arb(0), arb(0) if has_faded else (2 * clock * depth).sqrt())

    def _undisturbed(self, time: sp.Expr, *, flow: bool = False) -> arb:
        """P(Y ≤ t) without catastrophes, or with `flow` its derivative."""
        clock = real_ball(self._mirror().clock)
        mean = clock * real_ball(time)
        (value,) = deepened(lambda _, depth: [self._mixtures(mean, depth)[flow](mean)], [time])
        return value * clock if flow else value

    @derived
    def _longest(self) -> dict[tuple[int, int], tuple[arb, PoissonSeries, PoissonSeries]]:
        return {}

    def _mixtures(self, mean: arb, depth: int) -> tuple[PoissonSeries, PoissonSeries]:
        key, known = (ctx.prec, depth), self._longest()
        if key not in known or not mean <= known[key][0]:
            reach = (mean * 9 / 8).upper()
            fallen = self._fallen(steps_for(reach, depth) + 1, depth)
            flows = [later - earlier for earlier, later in itertools.pairwise(fallen)]
            known[key] = reach, PoissonSeries(fallen), PoissonSeries(flows)
        return known[key][1:]

    def _fallen(self, steps: int, depth: int) -> list[arb]:
        """The chance that the walk has fallen far enough within m steps."""
        mirror, up = self._mirror(), self._core.up
        if mirror.is_lattice:
            (drop,) = self._drops()
            return PathCounts(mirror, steps).sequence("sf", 0, drop - 1)
        drops, left_out = {self.drop or 0: arb(1)}, arb(0)
        if self.drop is None:
            (rates, rest), total = listed(up, power_of_two(-depth)), real_ball(up.total)
            drops, left_out = {size: rate / total for size, rate in enumerate(rates, 1)}, rest / total
        return [widened(row.reaching(drops), left_out) for row in rows(mirror, 0, steps, depth)]

    # Formulas.

    def _of_drop(self, r: sp.Expr) -> sp.Expr:
        """E[r^drop], in units of the period."""
        period = self._core.period
        listed_part = sp.Add(*(chance * r ** -(-k // period) for k, chance in self._drops().items()))
        return listed_part + sp.Add(*(weight * r / (1 - ratio * r) for weight, ratio in self._geometric_drops()))

    def _with_catastrophes(self, fallen: sp.Expr) -> sp.Expr:
        gamma = self._core.catastrophe
        return (gamma + s * fallen) / (gamma + s) if self._core.resets else fallen

    def _chance(self) -> sp.Expr:
        if self._is_certain():
            return sp.S.One
        return self._descent().expansion(self._of_drop, self._descent().roots())

    def _result(self, expr: sp.Expr, *last_steps: Step, conditioned: bool = True) -> Formula:
        r, gamma = sp.Symbol("r"), self._core.catastrophe
        j, k = (fresh(name, self._core.symbol_names) for name in "jk")
        clock = s + call("A", 1) + call("D", 1)
        moves = sp.Sum(call("a", j) * call("B", k + j, s) + call("d", j) * call("B", k - j, s), (j, 1, sp.oo))
        fallen = sp.Add(*(chance * call("B", drop, s + gamma) for drop, chance in self._drops().items()))
        for weight, ratio in self._geometric_drops():
            fallen += sp.Sum(weight * ratio ** (k - 1) * call("B", k, s + gamma), (k, 1, sp.oo))
        steps = [
            stated_rates(self._core),
            Step(
                "Until it ends, the passage is that of the free walk. The first step gives the transform B of the time "
                "to fall by k > 0. It is 1 where nothing is left to fall.",
                equation(clock * call("B", k, s), moves),
                equation(call("B", 1 - k, s), 1),
            ),
            Step(
                "So B is a sum of the k-th powers of the roots r of this equation inside the unit circle.",
                equation(call("A", r) + call("D", 1 / r), clock),
            ),
            Step(
                "Weigh by the distance to fall."
                + " A catastrophe ends the passage at once." * self._core.resets
                + " Divide by p, the value at 0, which is the chance that the passage ends." * (not self._is_certain()),
                equation(self._chance_name() * call("Y*", s), self._with_catastrophes(fallen)),
            ),
            *last_steps,
        ]
        if conditioned and not self._is_certain():
            expr /= named("p", self._chance(), positive=True)
        return self._formula(expr, steps=steps)

    def _chance_name(self) -> sp.Expr:
        return sp.S.One if self._is_certain() else sp.Symbol("p")

    def _probability_formula(self) -> Formula:
        return self._result(self._chance(), conclusion("Put s = 0."), conditioned=False)

    def _lst_formula(self) -> Formula:
        descent = self._descent()
        return self._result(self._with_catastrophes(descent.expansion(self._of_drop, descent.roots(s))))

    def _moment_formula(self, order: int) -> Formula:
        descent, r = self._descent(), sp.Dummy()
        if self._is_critical():
            return self._result(
                sp.oo, conclusion("At the critical load a root is double at s = 0, and has no derivative.")
            )
        if descent.count > 1:
            raise self._no_closed_form("moments")
        slope = descent.kernel(r).diff(r)
        moment = self._with_catastrophes(descent.expansion(self._of_drop, lambda _: r))
        for _ in range(order):
            moment = tidy(-moment.diff(s) - moment.diff(r) / slope)
        step = identities.differentiation("Y", order, "Differentiate through the root's equation at s = 0.")
        return self._result(tidy(moment.xreplace({s: 0, r: descent.roots()(1)})), step)

    def _fallen_formula(self) -> sp.Expr:
        """P(Y ≤ t), conditioned on nothing."""
        if self._geometric_drops():
            raise self._no_closed_form("distribution function")
        mirror, taken = self._mirror(), self._core.symbol_names

        def not_yet(drop: int) -> sp.Expr:
            if mirror.is_lattice:
                return PathSums(mirror, 0, t, taken).cdf(sp.Integer(drop - 1))
            return weighted_sum(mirror, 0, t, "cdf", sp.Integer(drop - 1), taken)

        calm = sp.exp(-self._core.catastrophe * t)
        return 1 - sp.Add(*(chance * calm * not_yet(drop) for drop, chance in self._drops().items()))

    def _cdf_formula(self) -> Formula:
        fallen, j = self._fallen_formula(), fresh("j", self._core.symbol_names)
        below = (chance * sp.Sum(call("M", j, t), (j, 0, drop - 1)) for drop, chance in self._drops().items())
        step = Step(
            "Exchange the arrivals and the services, and let that queue start empty and hold j at t with the chance "
            "M. By duality it holds k or more exactly as often as the walk has fallen by k.",
            equation(self._chance_name() * call("F_Y", t), 1 - sp.exp(-self._core.catastrophe * t) * sp.Add(*below)),
        )
        return self._result(fallen, step)

    def _pdf_formula(self) -> Formula:
        walk = self._core
        if not walk.is_lattice or walk.falls != [1] or walk.resets:
            raise self._no_closed_form("density")
        (drop,), (size,), lam, mu = self._drops(), walk.rises, walk.up.total, walk.down.total
        # Without the last service, the paths with a arrivals weigh no more than all that have as many.
        bound = magnitude_of(mu) * sp.exp(magnitude_of(mu) * t) * exponential_rest(magnitude_of(lam) * t)
        a = series_index("a", bound, walk.symbol_names)
        steps = (size + 1) * a + drop
        term = first_passages(drop, a, size) * steps * lam**a * mu ** (steps - a) * t ** (steps - 1)
        density = sp.exp(-walk.clock * t) * sp.Sum(term / sp.factorial(steps), (a, 0, sp.oo))
        step = Step(
            "Each such path with a arrivals takes an Erlang time.",
            equation(self._chance_name() * call("f_Y", t), density),
        )
        return self._result(density, lagrange_step(size, walk.symbol_names), step)
