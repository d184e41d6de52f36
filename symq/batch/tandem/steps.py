"""The equations that `SecondNode`, `Resolvent` and `TandemPassage` solve, as the steps of a derivation."""

from __future__ import annotations

import sympy as sp

from symq.algebra.steps import Step
from symq.algebra.symbols import call, equation, index, z
from symq.batch.tandem.pair import Pair

_i, _j, _k, _l, _m, _b = map(index, "ijklmb")
_S1, _S2, _RHO1, _RHO2, _P, _FLUX, _R = sp.symbols("s1 s2 rho1 rho2 p phi r")
_A1, _A2, _D1, _D2 = (sp.Function(name) for name in ("A1", "A2", "D1", "D2"))
_JOINT = call("T*", _S1, _S2)


def _over(term: sp.Expr, *indices: sp.Symbol) -> sp.Sum:
    return sp.Sum(term, *((x, 0, sp.oo) for x in indices))


def _sizes(rates: str, term: sp.Expr, last: sp.Expr = sp.oo) -> sp.Sum:
    return sp.Sum(call(rates, _k) * term, (_k, 1, last))


def second_node(pair: Pair, s: sp.Symbol) -> list[Step]:
    """For the transform's variable s."""

    def tau(i: sp.Expr | int, j: sp.Expr | int) -> sp.Expr:
        return call("tau", i, j, z, s)

    taken = _over(z**_l * sp.Sum(call("d2", _k), (_k, _l + 1, _l + _j + 1)), _l)
    moves = _sizes("a1", tau(_i + _k, _j)) + _sizes("a2", tau(_i, _j + _k)) + _sizes("d1", tau(_i - _k, _j + _k), _i)
    emptied = sp.Sum(call("d1", _k), (_k, _i + 1, sp.oo)) * tau(0, _j)
    first, second = (len(rates.head) for rates in pair.departures)
    enough = first + second - 2
    return [
        Step(
            "γ is the transform of the remaining time at the second node, if the task leaves in a full batch. It has "
            "l tasks ahead and j behind, and the first node holds i. For i > 0, the next event gives this equation of "
            "Proposition 4.2.4 in the thesis. At i = 0 the special arrivals stand in for the departures.",
            equation(tau(_i, _j), _over(z**_l * call("gamma", _i, _j, _l, s), _l)),
            equation((s + _A1(1) + _A2(1) + _D1(1) + _D2(1) - _D2(z)) * tau(_i, _j), taken + moves + emptied),
        ),
        Step(
            "With enough tasks behind, or enough at the first node, more of them change nothing. So the system is "
            "finite, and is solved by substituting back.",
            equation(tau(_i, _j + second - 1), tau(0, second - 1)),
            *[equation(tau(_i + enough, _j), tau(enough, _j))] * (second > 1),
        ),
    ]


def _exit_rate(task: str, ahead: sp.Expr, behind: sp.Expr) -> sp.Expr:
    """The rate of the batches in which the task leaves the first node, with that many of them ahead and behind."""
    place = {"random": 1, "first": sp.KroneckerDelta(ahead, 0), "last": sp.KroneckerDelta(behind, 0)}[task]
    return place * call("d1", ahead + behind + 1)


def _in_transit(task: str) -> Step:
    rate = _exit_rate(task, _k, _j) * _RHO1 ** (_j + _k + 1)
    return Step(
        f"The {task} task of a batch in transit has j tasks behind it and k ahead with the chance f, where φ is the "
        "rate of such tasks.",
        equation(_FLUX, _RHO1 * call("D1'", _RHO1) if task == "random" else _D1(_RHO1)),
        equation(call("f", _j, _k), rate / _FLUX),
    )


def _first_node(pair: Pair, task: str, kind: str) -> list[Step]:
    def remaining(m: sp.Expr, b: sp.Expr, l: sp.Expr) -> sp.Expr:
        return call("v", m, b, l)

    leaving = sp.Sum(_exit_rate(task, _m, _j) * call("gamma", _b - _j, _j, _l + _m, _S2), (_j, 0, _b))
    summed = _over(_RHO2**_l * call("x", _m, _b, _l), _l)
    weights = equation(call("w", _b), _over(call("a1", _b + _k + 1) / _RHO1**_k, _k))
    total = _over(call("w", _b) * call("U", _b), _b)
    steps = [
        Step(
            "At the first node the task has m ahead and b behind, and the second node holds l. The full batches that "
            "take it now have the rate x, each weighed by its γ.",
            equation(call("x", _m, _b, _l), leaving),
            equation(call("X", _m, _b), summed),
        ),
        Step(
            "Where m and l are geometric they stay so, and the time at the first node runs out at a constant rate. "
            "U is the joint transform from such a start.",
            equation(
                (_S1 + _A1(1) + _D1(1) - _D1(_RHO1)) * call("U", _b),
                _over(_RHO1**_m * call("X", _m, _b), _m) + _sizes("a1", call("U", _b + _k)),
            ),
        ),
    ]
    if len(pair.arrivals[0].head) > 1:
        total -= _over(call("w", _m + _b + 1) * call("V", _m, _b), _m, _b) / _RHO1
        clock = _S1 + _A1(1) + _D1(1)
        if kind == "decoupled":
            moves = _sizes("d1", call("V", _m - _k, _b), _m) + _sizes("a1", call("V", _m, _b + _k))
            how = "For a task that came in a batch, take l to stay geometric, as (4.6) of the thesis does."
            steps.append(Step(how, equation(clock * call("V", _m, _b), call("X", _m, _b) + moves)))
        else:
            moves = _sizes("d1", remaining(_m - _k, _b, _l + _k), _m) + _sizes("a1", remaining(_m, _b + _k, _l))
            own = _over(call("q", _l, _k) * remaining(_m, _b, _k), _k)
            steps.append(
                Step(
                    "A task that came in a batch finds m geometric only from some value on. The correction needs the "
                    "joint transform v from each state, where q is the generator of the second node alone, with its "
                    "special arrivals.",
                    equation(clock * remaining(_m, _b, _l), call("x", _m, _b, _l) + moves + own),
                    equation(call("V", _m, _b), _over(_RHO2**_l * remaining(_m, _b, _l), _l)),
                )
            )
            roots = Step(
                "Sum with powers of z over l. The sum is finite at each root r of this equation inside the unit "
                "circle, which fixes the first values of v. Where b is so large that arrivals no longer matter, "
                "A₁(1) drops out.",
                equation(clock + _A2(1) + _D2(1), _A2(1 / _R) + _D2(_R)),
            )
            steps += [roots] * bool(pair.arrivals[1].head)
    weighed = Step(
        "Weigh by the task's place on arrival, and divide by p, the value at 0.",
        weights,
        _in_transit(task).equations[0],
        equation(_P * _FLUX * _JOINT, (1 - _RHO1) * (1 - _RHO2) * total),
    )
    return [*steps, weighed]


def passage(pair: Pair, task: str, kind: str) -> list[Step]:
    """For the transform that `TandemPassage`'s method of the name `kind` gives."""
    if kind == "overtake_free":
        before, after = (
            equation(call(name, x, s), (1 - rho) * _over(rho**_l * call(f"R{node}*", x + _l, s), _l))
            for name, node, x, s, rho in (("U", 1, _j, _S1, _RHO1), ("W", 2, _k, _S2, _RHO2))
        )
        independent = Step(
            "Given j and k, the two sojourns are independent. Each is a remaining time R behind a geometric queue, at "
            "the first node in reversed time. This is Proposition 4.2.3 of the thesis, corrected.",
            before,
            after,
            equation(_JOINT, _over(call("f", _j, _k) * call("U", _j, _S1) * call("W", _k, _S2), _j, _k)),
        )
        return [_in_transit(task), independent]
    if kind == "second":
        term = call("f", _j, _k) * _RHO1**_i * _RHO2**_l * call("gamma", _i, _j, _l + _k, _S2)
        weighed = Step(
            "A batch in transit sees geometric queues. Weigh γ by them and by f, and divide by p, the value at 0.",
            equation(_P * call("T*", 0, _S2), (1 - _RHO1) * (1 - _RHO2) * _over(term, _l, _i, _j, _k)),
        )
        return [*second_node(pair, _S2), _in_transit(task), weighed]
    return [*second_node(pair, _S2), *_first_node(pair, task, kind)]
