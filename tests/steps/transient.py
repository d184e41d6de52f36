"""What the names in the steps of a queue at finite times mean. They come from truncated chains."""

import functools

import mpmath as mp
import numpy as np
import scipy.stats

import symq as sq
from tests.steps.common import of_rates
from tests.steps.reader import TRIALS

SIZE = 200


def _generator(moves, absorbing=False):
    """A move that would pass 0 ends there."""
    rates = np.zeros((SIZE, SIZE))
    for state in range(int(absorbing), SIZE):
        for move, rate in moves.items():
            rates[state, min(max(state + move, 0), SIZE - 1)] += rate
            rates[state, state] -= rate
    return rates


def _in_time(generator):
    rate, counts = -generator.min(), np.arange(120)
    steps = _in_steps(np.eye(SIZE) + generator / rate)
    chances = functools.cache(lambda i, j: np.array([steps(i, j, m) for m in range(len(counts))]))
    return lambda i, j, t: scipy.stats.poisson.pmf(counts, rate * float(t)) @ chances(i, j)


def _in_steps(matrix):
    after = functools.cache(lambda i, m: after(i, m - 1) @ matrix if m else np.eye(SIZE)[i])
    return lambda i, j, m: after(i, m)[j] if j >= 0 else 0


def transient_queue(queue, law, options):
    found = of_rates("A", queue.arrivals) | of_rates("D", queue.departures)
    up, down = (
        {k: float(rate) for k, rate in enumerate(x.head, 1) if rate} for x in (queue.arrivals, queue.departures)
    )
    moves, gamma = up | {-k: rate for k, rate in down.items()}, float(queue.catastrophe)
    clock, backward = sum(moves.values()), {-move: rate for move, rate in moves.items()}
    calm, dual = _generator(moves), _generator(backward, absorbing=True)
    whole = calm - gamma * np.eye(SIZE)
    whole[:, 0] += gamma

    @functools.cache
    def fall(s, direction):
        """The transform of the time to reach 0, of the queue or of its dual."""
        chain = (_generator(moves, absorbing=True), dual)[direction]
        return np.linalg.solve(float(s) * np.eye(SIZE - 10) - chain[1:-9, 1:-9], chain[1:-9, 0])

    s, is_passage = TRIALS[0]["s"], isinstance(law, sq.ContinuousLaw)
    sign, shift = (1, float(s)) if is_passage else (-1, gamma)
    reach = max(map(abs, moves))
    kernel = [moves.get(sign * k, 0) - (k == 0) * (clock + shift) for k in range(reach, -reach - 1, -1)]
    size = max(*up, *down)
    mirror, weights = _in_time(_generator(backward)), _in_steps(whole + (clock + gamma) * np.eye(SIZE))
    lengths = [{"i": 5, "j": 4, "k": 3, "m": 6, "a": 2}, {"i": 4, "j": 6, "k": 5, "m": 5, "a": 1}]
    return found | {
        "trials": [trial | {"s": s, "t": TRIALS[0]["t"]} | more for trial, more in zip(TRIALS, lengths, strict=True)],
        "set by the step": ["k"],
        "load": queue.load,
        "q[]": lambda i, j: calm[i, j],
        "q*[]": lambda i, j: dual[i, j],
        "p*[]": _in_steps(np.eye(SIZE) + dual / clock),
        "P[]": _in_time(whole),
        "P*[]": _in_time(dual),
        "h": lambda j: fall(gamma, 1)[j - 1] if j > 0 else 1,
        "B": lambda k, s: fall(s, 0)[k - 1] if k > 0 else 1,
        "M": lambda j, t: mirror(0, j, t),
        "r": min((x for x in np.roots(np.trim_zeros(kernel)) if x), key=abs),
        "F": lambda x: mp.findroot(lambda y: 1 + x * y ** (size + 1) - y, 1),
        "w": lambda m, j: weights(options["start"], j, m),
    }
