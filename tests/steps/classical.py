"""What the names in the steps of the classical queues and of the chains mean."""

import functools

import mpmath as mp
import numpy as np
import scipy.linalg

import symq as sq
from tests.steps.common import at_digits, of_law
from tests.steps.reader import TRIALS, number

FIXED_S = [trial | {"s": TRIALS[0]["s"]} for trial in TRIALS]


def _rate(given):
    return 1 / number(given.symbolic.mean()) if isinstance(given, sq.ContinuousLaw) else number(given)


def _shortest_first(model):
    """For the example file's uniform service."""
    arrival, work = _rate(model.arrival), model.service
    means = {"T": model.sojourn(), "W": model.waiting(), "N": model.queue_length()}
    return (
        of_law(work, "B")
        | {f"E[{name}]": law.moment for name, law in means.items()}
        | {
            "trials": [trial | {"x": x} for trial, x in zip(TRIALS, ("0.3", "0.9"), strict=True)],
            "states": [(w / 2, {"B": (x + 1) / 2}) for x, w in zip(*np.polynomial.legendre.leggauss(16), strict=True)],
            **{"lambda": arrival, "c": 1, "rho/0": model.rho, "U": model.utilisation, "X": model.throughput},
            "p_wait": model.wait_probability,
            "p_B": lambda x: 0,
            "Fbar_B": lambda y: max(0, 1 - y),
            "kinks": [1],
        }
    )


def queue(model, law, options):
    if model.discipline == "SRPT":
        return _shortest_first(model)
    arrival, service = _rate(model.arrival), _rate(model.service)
    patience = 0 if model.patience is None else _rate(model.patience)
    servers, length = int(model.servers), model.queue_length()
    found = of_law(length) | of_law(model.waiting()) | of_law(model.sojourn()) | of_law(sq.Exponential(service), "B")
    return found | {
        **{"lambda/0": arrival, "mu/0": service, "theta": patience, "c": servers, "K": model.capacity},
        "lambda/1": lambda n: arrival,
        "mu/1": lambda n: service * min(n, servers) + patience * max(0, n - servers),
        "pi": length.pmf,
        "p": model.waiting().probability(),
        "B/0": sq.Queue(model.arrival, model.service, servers, capacity=servers).blocking_probability,
        "rho": model.rho,
        "U": model.utilisation,
        "X": model.throughput,
        "L_q": model.queue_length("waiting").mean(),
        "p_wait": model.wait_probability,
        "p_block": model.blocking_probability,
        "p_abandon": model.abandonment_probability,
    }


def priority_queue(model, law, options):
    rates = [_rate(x) for x in model.arrivals]
    services = [x if isinstance(x, sq.ContinuousLaw) else sq.Exponential(x) for x in model.services]
    own = options["class"]
    shares = [x / sum(rates) for x in rates]
    # The last class finds all the work, as it would in one queue without priorities.
    work = sq.Queue(sum(rates), sq.Mixture(shares, services)).waiting() if own else model.waiting(0)
    found = of_law(model.waiting(own)) | of_law(model.sojourn(own)) | of_law(services[own], "B")
    urgent = at_digits(services[0].lst)
    return found | {
        "trials": FIXED_S,
        "lambda#": rates.__getitem__,
        "rho#": lambda k: rates[k] * services[k].mean(),
        "rho": model.rho,
        "B#*": lambda k, s: at_digits(services[k].lst)(s),
        "E[B#]": lambda k, order: services[k].moment(order),
        "U*": at_digits(work.lst),
        "eta": mp.findroot(lambda x: mp.mpf(FIXED_S[0]["s"]) + rates[0] * (1 - urgent(x)) - x, 1),
    }


def processor_sharing(model, law, options):
    arrival, service, s = number(model.arrival), number(model.service), mp.mpf(FIXED_S[0]["s"])

    @functools.cache
    def given(work):
        return at_digits(model.sojourn(work=work).lst)

    @functools.cache
    def by_others(work):
        """The transform for each number of others, from their chain while the task does its work."""
        others = np.arange(60)
        rates = np.diag((others[:-1] + 1) * float(arrival), 1) + np.diag(others[1:] * float(service), -1)
        rates -= np.diag((others + 1) * float(arrival + s) + others * float(service))
        return scipy.linalg.expm(rates * float(work)).sum(axis=1)

    def pair(x):
        """a and b, from two values of G = 1/(a − bz)."""
        at_0, at_half = by_others(x)[0], np.polyval(by_others(x)[::-1], 0.5)
        return 1 / at_0, 2 / at_0 - 2 / at_half

    return {
        "trials": [trial | {"x": x} for trial, x in zip(FIXED_S, ("0.3", "0.6"), strict=True)],
        **{"lambda": arrival, "mu": service, "rho": arrival / service},
        "G": lambda z, x: mp.polyval(by_others(x)[::-1].tolist(), z),
        "a/1": lambda x: pair(x)[0],
        "b/1": lambda x: pair(x)[1],
        "T*/2": lambda s, work: given(work)(s),
        "m": lambda work: model.sojourn(work=work).mean(),
        "r": min(mp.polyroots([arrival, -s - arrival - service, service])),
        "spacing": 1e-5,
    }


def birth_death_queue(model, law, options):
    def rate(rates, position):
        return rates[min(position, len(rates) - 1)]

    arrivals, services = [4, 4, 4, 3, 2], [1, 2, 3]  # as in the example file
    return of_law(model.queue_length()) | {
        "lambda": functools.partial(rate, arrivals),
        "mu": lambda n: rate(services, n - 1),
        "G": 1 / model.queue_length().pmf(0),
        "X": model.throughput,
        "E[T]": lambda order: model.mean_sojourn,
    }


def markov_chain(chain, law, options):
    rates, backward = chain.generator, chain.reversed().generator
    return of_law(chain.stationary()) | {
        "trials": [trial | {"i": i, "j": j} for trial, i, j in zip(TRIALS, (0, 2), (1, 0), strict=True)],
        "pi": chain.stationary().pmf,
        "q": lambda i, j: rates[i, j],
        "q'": lambda i, j: backward[i, j],
        "K": lambda *cycle: chain.kolmogorov()[cycle],
    }


def breakdowns(model, law, options):
    """The example file's queue, as a chain with the state 2n + up."""
    size = 160
    rates = np.zeros((size, size))
    for x in range(size):
        moves = {x + 2: 1, x - 2: 3 * (x % 2), x ^ 1: 0.5 if x % 2 else 2}
        for y in (y for y in moves if 0 <= y < size):
            rates[x, y] = moves[y]
    generator = rates - np.diag(rates.sum(axis=1))
    chances = np.linalg.solve(np.vstack([generator.T[1:], np.ones(size)]), np.eye(size)[-1])
    s = float(FIXED_S[0]["s"])
    one_place = np.linalg.solve([[s + 2, -2], [-0.5, s + 3.5]], [[0, 0], [0, 3]])  # to move up a place, by the phase
    return {
        "trials": [trial | {"x": x, "n": 3} for trial, x in zip(FIXED_S, (6, 9), strict=True)],
        "ranges": {"x": range(70), "y": range(12), "k": range(1, 37)},
        "pi": lambda n, up: chances[2 * n + up],
        "G#": lambda up, z: np.polyval(chances[2 + up :: 2][::-1], float(z)),
        "q/2": lambda x, y: rates[x, y],
        "q/1": lambda x: rates[x].sum(),
        "j/2": lambda x, y: int(y == x - 2),
        "a/2": lambda x, k: chances[x - 2] if k == x // 2 else 0,
        "F": lambda x, k: np.linalg.matrix_power(one_place, k).sum(axis=1)[x % 2],
        "rho": model.stability,
        "kernel root": 1,
        "v_up": 1,
        "v_down": 3 * chances[1::2].sum(),
        **{f"X_{move}": model.throughput(move) for move in ("arrive", "serve", "fail", "repair")},
    }
