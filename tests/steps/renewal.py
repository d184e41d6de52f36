"""What the names in the steps of GI/G/1 and of a series mean."""

import functools

import mpmath as mp

import symq as sq
from tests.steps.common import at_digits, of_law, side_value
from tests.steps.reader import TRIALS, number

SMALL = [trial | {"s": s} for trial, s in zip(TRIALS, ("0.05", "0.11"), strict=True)]  # left of the poles of α(−s)


def gig1(queue, law, options):
    alpha, beta, phi = (at_digits(x.lst) for x in (queue.arrival, queue.service, queue.waiting()))
    wait = queue.waiting().symbolic.lst()
    names = {x.name for x in wait.where}
    found = of_law(queue.arrival, "A") | of_law(queue.service, "B") | of_law(queue.waiting()) | of_law(queue.sojourn())
    found |= {"alpha": alpha, "beta": beta, "Phi": phi, "Psi": at_digits(queue.idle().lst), "trials": SMALL}
    found |= {"Delta": at_digits(queue.interdeparture().lst), "rho": queue.rho, "p_wait": queue.wait_probability}
    if names & {"x", "eta"}:
        found["x"] = number(side_value(wait, "x")) if "x" in names else -number(side_value(wait, "eta"))
    if "sigma" in names:
        found["x"] = number(queue.service.rate) * (number(side_value(wait, "sigma")) - 1)
    if law is None or law._symbol in "TDN":
        found |= _of_departures(queue, alpha, beta, phi)
    if isinstance(law, sq.DiscreteLaw):
        found["trials"] = [trial | {"z": "0.4", "n": trial["n"] + 2} for trial in SMALL]
        found |= {"epsilon": 0.3, "w": mp.findroot(lambda w: mp.mpf("0.4") * alpha(-w) - 1, 0.5)}
    least = float(queue.service.support()[0])
    return found | {"kinks": [least * k for k in range(1, 6)] if least else []}


def _of_departures(queue, alpha, beta, phi):
    """J is the principal part of α(−s)h at the arrivals' pole, of order 1 or 2, less its value at 0."""
    if not isinstance(queue.arrival, sq.Erlang | sq.Exponential):
        return {}
    pole, period = number(queue.arrival.rate), number(queue.arrival.mean())
    idle = period - number(queue.service.symbolic.mean())

    slope = queue.service.symbolic.lst().diff(sq.s).lambdify(sq.s)

    @functools.cache
    def weighted(k, s):
        if k == 1:
            return idle * beta(s) - phi(s) * (slope(s) + period * beta(s))
        return beta(s) * (alpha(-s) * weighted(k - 1, s) - left(k - 1, s))

    @functools.cache
    def coefficients(k):
        circle = [mp.expjpi(mp.mpf(j) / 8) / 8 for j in range(16)]
        return [mp.fsum(alpha(-pole - w) * weighted(k, pole + w) * w**order for w in circle) / 16 for order in (1, 2)]

    def left(k, s):
        return sum(c * ((s - pole) ** -order - (-pole) ** -order) for order, c in enumerate(coefficients(k), 1))

    variance = queue.interdeparture().var()
    return {
        "h": weighted,
        "J": left,
        "f": lambda k, s: alpha(-s) * weighted(k, s) - left(k, s),
        "D#": lambda k: k,
        "r#": queue.departure_correlation,
        "Var": lambda _: variance,
        "Cov": lambda first, later: variance * queue.departure_correlation(later - first),
    }


def series(line, law, options):
    stations = line.stations
    found = {
        "trials": [trial | {"i": 1} for trial in SMALL],
        "Delta/2": lambda i, s: at_digits(stations[i].interdeparture().lst)(s),
        "beta/2": lambda i, s: at_digits(stations[i].service.lst)(s),
        "Phi/2": lambda i, s: at_digits(stations[i].waiting().lst)(s),
        "Psi/2": lambda i, s: at_digits(stations[i].idle().lst)(s),
        "E[W#]": lambda i, order: stations[i].waiting().moment(order),
        "E[B#]": lambda i, order: stations[i].service.moment(order),
        "E[T]": lambda order: line.sojourn().moment(order),
    }
    station = next((x for x in stations if law is not None and x.waiting().mean() == law.mean()), stations[0])
    return gig1(station, law, options) | found
