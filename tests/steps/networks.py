"""What the names in the networks' steps mean."""

import itertools
import math

import mpmath as mp
import numpy as np
import scipy.linalg

import symq as sq
from tests.steps.common import at_digits, of_law
from tests.steps.reader import TRIALS, number


def _of_nodes(network):
    def rate(j):
        given = network.rates[j]
        return 1 / given.mean() if isinstance(given, sq.ContinuousLaw) else given

    by_node = {"mu": rate, "lambda": network.throughputs.__getitem__, "rho": network.loads.__getitem__}
    by_node["c"] = network._servers
    trials = [trial | {"j": trial["j"] % network.size} for trial in TRIALS]
    found = by_node | {f"{name}#": value for name, value in by_node.items()}
    return found | {"p/2": lambda i, j: network.routing[i, j], "trials": trials}


def open_network(network, law, options):
    found = _of_nodes(network) | {"gamma": network.arrivals.__getitem__}
    found["B#*"] = lambda j, s: at_digits(network.rates[j].lst)(s)
    found["T#*"] = lambda j, s: at_digits(network.sojourn([j]).lst)(s)
    found["C#"] = lambda j: network.waiting(j).sf(0)
    loads = [float(x) for x in network.loads[:2]]
    found["states"] = [
        (math.prod((1 - rho) * rho**k for rho, k in zip(loads, state, strict=True)), {"N0": state[0], "N1": state[1]})
        for state in itertools.product(*(range(int(-22 / math.log(rho))) for rho in loads))
    ]
    if isinstance(law, sq.DiscreteLaw):
        node = options.get("node", 0)
        found |= of_law(network.sojourn([node])) | {"lambda/0": network.throughputs[node], "rho/0": network.loads[node]}
        found["B*"] = lambda s: found["B#*"](node, s)
    return found


def closed_network(network, law, options):
    visits, rates = [number(x) for x in network.visits], [number(x) for x in network.rates]

    def weights(nodes, tasks, raised=0):
        """Each state of the first nodes, with its weight."""
        states = (x for x in itertools.product(range(tasks + 1), repeat=nodes) if sum(x) == tasks)
        return {x: mp.fprod((visits[j] / (rates[j] + raised)) ** k for j, k in enumerate(x)) for x in states}

    seen = weights(network.size, network.population - 1)
    s = mp.mpf(TRIALS[0]["s"])
    found = _of_nodes(network)
    return found | {
        "trials": [trial | {"s": s} for trial in found["trials"]],
        "v": visits.__getitem__,
        "v#": visits.__getitem__,
        "G/0": network.normalising_constant,
        "G/1": lambda tasks: sum(weights(network.size, tasks).values()),
        "G/2": lambda j, tasks: sum(weights(j + 1, tasks).values()),
        "H": lambda tasks: sum(weights(network.size, tasks, s).values()),
        "states": [(w / sum(seen.values()), {f"N{j}": k for j, k in enumerate(x)}) for x, w in seen.items()],
    }


def g_queue(queue, law, options):
    arrival, service, negative = (float(x) for x in (queue.arrival, queue.service, queue.negative))
    clock = service - service * float(queue.rho)
    behind = np.diag([arrival] * 79, 1) + np.diag([negative] * 79, -1) - np.eye(80) * (arrival + negative + clock)
    transform, s = queue.sojourn().symbolic.lst(), TRIALS[0]["s"]
    beta = sq.Formula(next(x for x in transform.where if x.name == "beta")).subs(sq.s, s)
    return {
        "trials": [trial | {"s": s} for trial in TRIALS],
        **{"lambda": arrival, "mu": service, "gamma": negative, "rho": queue.rho, "X": queue.throughput, "beta": beta},
        "b": lambda k, t: scipy.linalg.expm(behind * float(t))[0, k],
    }


def g_tandem(tandem, law, options):
    return {
        "trials": [trial | {"i": 0} for trial in TRIALS],
        "lambda": [tandem.arrival, *tandem.throughputs].__getitem__,
        "X#": tandem.throughputs.__getitem__,
        "rho": tandem.loads.__getitem__,
        "rho#": tandem.loads.__getitem__,
        "mu": tandem.services.__getitem__,
        "gamma": tandem.negative.__getitem__,
    }
