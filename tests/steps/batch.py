"""What the names in the batch models' steps mean. Remaining times come from the models' rules, state by state."""

import functools

import mpmath as mp
import numpy as np
import sympy as sp

import symq as sq
from tests.steps.common import of_rates
from tests.steps.reader import TRIALS, number

CUT = 120  # the most tasks at the second node


def batch_queue(queue, law, options):
    found = of_rates("A", queue.arrivals) | of_rates("D", queue.departures)
    found |= {"rho": queue.rho, "A0": queue.A0.lambdify(sq.z), "D0": queue.D0.lambdify(sq.z)}
    if isinstance(queue, sq.GeometricQueue):
        return found
    a, d, largest = found["a"], found["d"], len(queue.departures.head)

    @functools.cache
    def remaining(ahead, behind, s):
        joining = [(a(k), behind + k) for k in range(1, len(queue.arrivals.head) + 1)] * (behind < largest)
        total = sum(rate * remaining(ahead, more, s) for rate, more in joining)
        for k in range(1, largest + 1):
            total += d(k) * (remaining(ahead - k, behind, s) if k <= ahead else k <= ahead + behind + 1)
        return total / (s + found["D"](1) + sum(rate for rate, _ in joining))

    return found | {
        "gamma*": remaining,
        "R*": lambda ahead, s: remaining(ahead, largest, s),
        "H": lambda m, z, s: queue.H(m).lambdify(sq.z, sq.s)(z, s),
        "G_R": queue.G_R.lambdify(sq.z, sq.s),
        "lambda_special": queue.special_arrival_rate,
        "X_normal": queue.throughput,
        "X_discard": queue.discard_rate,
        "p_discard": queue.discarded_share,
    }


def batch_network(network, law, options):
    rho = [number(x) for x in network.rho]
    feeds = {  # as the example file routes its batches
        (0, 1): lambda r, z: 2 * r * z + 4 * (r * z) ** 2,
        (1, 0): lambda r, z: 9 * r * z**2 / 10,
    }
    by_node = {
        "A#": lambda j, z: of_rates("A", network.arrivals[j])["A"](z),
        "D#": lambda j, z: of_rates("D", network.departures[j])["D"](z),
        "Lambda#": lambda j, z: network.inflow[j].lambdify(sq.z)(z),
        "A#_0": lambda j, z: network.A0[j].lambdify(sq.z)(z),
        "D#_0": lambda j, z: network.D0[j].lambdify(sq.z)(z),
        "B#": lambda k, j, r, z: feeds[k, j](r, z) if (k, j) in feeds else 0,
        "rho#": rho.__getitem__,
        "X_normal#": network.throughput.__getitem__,
        "X_discard#": network.discard_rate.__getitem__,
    }
    trials = [trial | {"j": j} for j, trial in enumerate(TRIALS)]
    return by_node | {"pi": lambda *lengths: network.product_form(lengths), "trials": trials}


def _by_size(formula):
    """The rates in a generating function whose coefficients hold ρ."""
    terms = sp.Poly(formula.expr, sq.z).terms()
    return {power: float(sq.Formula(rate)) for (power,), rate in terms if rate != 0}


@functools.cache
def _remaining(rates, ahead, s):
    served = sum(rate * (_remaining(rates, ahead - k, s) if k <= ahead else 1) for k, rate in rates)
    return served / (s + sum(rate for _, rate in rates))


def batch_tandem(tandem, law, options):
    found = {"rho#": lambda node: tandem.rho[node - 1]}
    for node in (0, 1):
        found |= of_rates(f"A{node + 1}", tandem.arrivals[node]) | of_rates(f"D{node + 1}", tandem.departures[node])
    (a1, a2), (d1, d2) = (
        [dict(enumerate(map(float, x.head), 1)) for x in side] for side in (tandem.arrivals, tandem.departures)
    )
    special = [_by_size(formula) for formula in tandem.A0]
    enough = len(d1) + len(d2)  # more tasks than this, upstream or behind, change nothing
    states = [(i, j) for i in range(2 * enough + 1) for j in range(enough + 1)]
    place = {state: k for k, state in enumerate(states)}

    @functools.cache
    def later(ahead, s):
        """At the second node, by the first node's length and the tasks behind."""
        matrix, right = np.eye(len(states)) * (float(s) + sum(d2.values())), np.zeros(len(states))
        for (i, j), row in place.items():
            moves = [(rate, i + k, j) for k, rate in (*a1.items(), *(special[0].items() if i == 0 else ()))]
            moves += [(rate, i, j + k) for k, rate in a2.items()]
            moves += [(rate, i - k, j + k) if k <= i else (rate, 0, j) for k, rate in d1.items()]
            for rate, upstream, behind in moves:
                matrix[row, row] += rate
                matrix[row, place[min(upstream, 2 * enough), min(behind, enough)]] -= rate
            right[row] = sum(
                r * (later(ahead - k, s)[row] if k <= ahead else k <= ahead + j + 1) for k, r in d2.items()
            )
        return np.linalg.solve(matrix, right)

    def gamma(i, j, ahead, s):
        return later(ahead, s)[place[min(i, 2 * enough), min(j, enough)]]

    alone = np.zeros((CUT, CUT))
    for length in range(CUT):
        moves = [*a2.items(), *(special[1].items() if length == 0 else ()), *((-k, rate) for k, rate in d2.items())]
        for move, rate in moves:
            alone[length, min(max(length + move, 0), CUT - 1)] += rate
            alone[length, length] -= rate
    s1, s2 = (float(TRIALS[0][name]) for name in ("s1", "s2"))
    task, rho1, rho2 = options.get("task", "random"), float(tandem.rho[0]), float(tandem.rho[1])

    def leaving(ahead, behind):
        total = np.zeros(CUT)
        for k, rate in d1.items():
            if ahead < k <= ahead + behind + 1 and {"random": True, "first": ahead == 0, "last": k == ahead + 1}[task]:
                total += [rate * gamma(behind + ahead + 1 - k, k - ahead - 1, x + ahead, s2) for x in range(CUT)]
        return total

    @functools.cache
    def earlier(ahead, behind):
        """At the first node, by the second node's length."""
        joining = a1 if behind < 2 * enough else {}
        right = sum(rate * earlier(ahead, min(behind + k, 2 * enough)) for k, rate in joining.items()) + leaving(
            ahead, behind
        )
        for k in (k for k in d1 if k <= ahead):
            right += d1[k] * earlier(ahead - k, behind)[np.minimum(np.arange(CUT) + k, CUT - 1)]
        return np.linalg.solve((s1 + sum(d1.values()) + sum(joining.values())) * np.eye(CUT) - alone, right)

    def summed(ahead, behind):
        return earlier(ahead, min(behind, 2 * enough)) @ rho2 ** np.arange(CUT)

    chosen = {name: options[name] for name in ("batches", "method") if name in options}
    joint, fell = tandem.joint_sojourn(task, **chosen), tandem.sojourn(task, "second").lst

    def any_batch(node, ahead, s):
        """In reversed time the first node's arrivals are its departures."""
        rates = {k: rate / rho1**k for k, rate in a1.items()} if node == 1 else d2
        return _remaining(tuple(rates.items()), ahead, s)

    @functools.cache
    def decoupled(ahead, behind):
        joining = a1 if behind < 2 * enough else {}
        total = sum(rate * decoupled(ahead, min(behind + k, 2 * enough)) for k, rate in joining.items())
        total += sum(rate * decoupled(ahead - k, behind) for k, rate in d1.items() if k <= ahead)
        total += leaving(ahead, behind) @ rho2 ** np.arange(CUT)
        return total / (s1 + sum(d1.values()) + sum(joining.values()))

    kernel = [*reversed(d2.values()), -(s1 + sum(x for y in (a1, d1, a2, d2) for x in y.values())), *a2.values()]
    return found | {
        "trials": [trial | {"s1": str(s1), "s2": str(s2)} for trial in TRIALS],
        "A#_0": lambda node, z: tandem.A0[node - 1].lambdify(sq.z)(z),
        "gamma": gamma,
        "q": lambda length, other: alone[length, other],
        "v": lambda ahead, behind, length: earlier(ahead, min(behind, 2 * enough))[length],
        "U/1": lambda behind: sum(rho1**ahead * summed(ahead, behind) for ahead in range(40)),
        "T*/2": lambda first, second: fell(second) if options.get("node") == "second" else joint.lst(first, second),
        "R#*": any_batch,
        **({"V": decoupled} if options.get("method") == "decoupled" else {}),
        "r": min(mp.polyroots(kernel), key=abs),
        "F": lambda z1, z2: tandem.F(task).lambdify("z1", "z2")(z1, z2),
    }
