"""Each kind of model in words. Models are known by the names of their classes, so that no theory is loaded for this."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import sympy as sp

from symq.algebra.defined import Phrase, definitions_in
from symq.algebra.rates import Rates
from symq.algebra.symbols import n
from symq.model import Model
from symq.report.phrases import arriving, counted, distributed, in_batches, joined, sentences, value
from symq.report.references import BERTSIMAS_NAKAZATO, HORVATH, MOHANTY, REVERSED_PROCESSES, THESIS

_IN_ORDER = "in the order of their arrival"
_DISCIPLINES = {
    "FCFS": f"Tasks are served {_IN_ORDER}.",
    "LCFS": "The task that came last is served next, and no service is interrupted.",
    "LCFS-PR": "A new task interrupts the one in service, which later resumes.",
    "PS": "All the tasks present share the service equally.",
    "SIRO": "The next task to be served is drawn at random.",
    "SRPT": "The task with the least work left is always the one in service.",
    "SJF": "The shortest task is served next, and no service is interrupted.",
    "FB": "The tasks that have had the least service so far share the server.",
}
_DISCARDS = "A departure that is larger than the queue discards all of it."
_SPECIAL = "Special batches arrive while a queue is empty, at the rates that make its length geometric."
_NEGATIVE = "A negative arrival removes the last task in line, even if it is in service."


@dataclass(frozen=True)
class Description:
    title: str
    sentences: Sequence[Phrase]
    sources: Sequence[str] = ()  # the works that its derivations follow
    condition: str = ""  # the event that a law is conditioned on, where its `probability()` is below 1


def describe(model: Model) -> Description:
    """A user's own class is described by its docstring, unless it inherits from one of symq's."""
    kinds = (kind for kind in type(model).__mro__ if kind.__module__.startswith("symq."))
    if known := next((_WORDS[kind.__name__] for kind in kinds if kind.__name__ in _WORDS), None):
        plain = known(model)
        used = definitions_in(*(x for sentence in plain.sentences for x in sentence if isinstance(x, sp.Basic)))
        defined = [["Here ", *x.definition.describe(x), "."] for x in used if x.definition.printed]
        return replace(plain, sentences=[*plain.sentences, *defined])
    words = " ".join(inspect.cleandoc(type(model).__doc__ or "").split("\n\n")[0].split())
    return Description(type(model).__name__, [[words or "This model is stated by its parameters, at the end."]])


def _services(law: Any) -> Phrase:
    return ["Service times are ", *distributed(law), "."]


def _queue(queue: Any) -> Description:
    given = queue.parameters
    said = [arriving(queue.arrival)]
    if queue.population is not None:
        said = [["Tasks come from ", *counted(queue.population, "source"), ". A source with no task in the queue "]]
        said[0] += ["sends one after a time that is ", *distributed(queue.arrival), "."]
    said.append(["There is " if queue.servers == 1 else "There are ", *counted(queue.servers, "server"), "."])
    said.append(_services(queue.service))
    if queue.servers is not sp.oo:
        said.append([_DISCIPLINES.get(given["discipline"], f"The discipline is {given['discipline']}.")])
    if queue.capacity is not None:
        said.append(["There is room for ", *counted(queue.capacity, "task"), ", those in service included, "])
        said[-1].append("and an arrival that finds no room is turned away.")
    if queue.patience is not None:
        said.append(["A waiting task gives up after a time that is ", *distributed(queue.patience), "."])
    if queue.vacation is not None:
        said.append(["While the queue is empty the server takes vacations, which are "])
        said[-1] += [*distributed(queue.vacation), "."]
    name, vacations, _ = queue.kendall.partition(" with vacations")
    return Description(f"The {name} queue{vacations}", said, condition="the task is served")


def _priority_queue(queue: Any) -> Description:
    how = "interrupts a service, which later resumes" if queue.preemptive else "never interrupts a service"
    classes = [
        [
            f"Class {k} arrives in a Poisson stream of rate ",
            *value(rate),
            ", and its service times are ",
            *distributed(law),
            ".",
        ]
        for k, (rate, law) in enumerate(zip(queue.arrivals, queue.services, strict=True))
    ]
    said = [
        ["One server serves ", *counted(len(classes), "class", "classes"), " of tasks, and class 0 goes first."],
        [f"An urgent task {how}. Within a class, tasks are served {_IN_ORDER}."],
    ]
    title = f"A queue with {'preemptive' if queue.preemptive else 'non-preemptive'} priorities"
    return Description(title, [*said, *sentences(classes, "classes")])


def _gig1(queue: Any) -> Description:
    said = [[f"One server serves tasks {_IN_ORDER}."], arriving(queue.arrival), _services(queue.service)]
    return Description("A GI/G/1 queue and its departures", said, [BERTSIMAS_NAKAZATO])


def _series(series: Any) -> Description:
    stations = [[f"Service times at station {i} are ", *distributed(law), "."] for i, law in enumerate(series.services)]
    said = [
        ["Tasks pass through ", *counted(len(stations), "station"), " in a row."],
        [f"Each station has one server, which serves tasks {_IN_ORDER}."],
        arriving(series.arrival),
        *sentences(stations, "stations"),
    ]
    is_exact = series.parameters.get("method") == "exact"
    if len(stations) > 1 and not is_exact:
        said.append(["The times between a station's departures are taken to be independent, so the results "])
        said[-1].append("from station 1 on are approximations.")
    return Description("Queues in series", said, [BERTSIMAS_NAKAZATO, *[HORVATH] * is_exact])


def _flows(arrivals: Rates, departures: Rates, where: str = "") -> Phrase:
    """`where` names a node of a network, whose arrivals are those from outside."""
    opening, outside = (f"At {where}, tasks", " from outside") if where else ("Tasks", "")
    come = [f"{opening} arrive{outside} ", *in_batches(arrivals)] if arrivals.expressions() else []
    leave = ["are served ", *in_batches(departures)] if departures.expressions() else ["are never served"]
    return [*come, ". They ", *leave, "."] if come else [f"{opening} do not arrive{outside}, and ", *leave, "."]


def _chosen_ratio(queue: Any) -> list[Phrase]:
    rho = queue.parameters.get("rho")
    return [] if rho is None else [["The ratio of that geometric law is chosen to be ", *value(rho), "."]]


def _batch_queue(queue: Any) -> Description:
    said = [[f"Tasks come and go in Poisson streams of batches, and are served {_IN_ORDER}."]]
    said = [*said, _flows(queue.arrivals, queue.departures), [_DISCARDS], [_SPECIAL], *_chosen_ratio(queue)]
    return Description("A queue with batch arrivals and departures", said, [THESIS], "the task is not discarded")


def _geometric_queue(queue: Any) -> Description:
    emptied: Phrase = ["Special departures empty the queue. Their rates, by its length, have the generating function "]
    said = [_flows(queue.arrivals, queue.departures), ["A batch leaves only if the queue can fill it."]]
    said += [[*emptied, queue.discards, "."]] * (queue.discards != 0)
    return Description("A batch queue with a geometric length", [*said, [_SPECIAL], *_chosen_ratio(queue)], [THESIS])


def _batch_tandem(tandem: Any) -> Description:
    nodes = zip(tandem.arrivals, tandem.departures, ("the first node", "the second node"), strict=True)
    said: list[Phrase] = [["Two batch queues stand in a row. Each full batch that leaves the first joins the second."]]
    said += [*(_flows(*node) for node in nodes), [_DISCARDS], [_SPECIAL]]
    said.append(["A batch is called normal if it is neither special nor discarded."])
    return Description("Two batch queues in tandem", said, [THESIS], "the task moves in normal batches")


def _batch_network(network: Any) -> Description:
    def links(target: int, link: Any) -> list[Phrase]:
        to = f"node {network._number(target)}"
        if not isinstance(link, tuple):
            return [[f"any batch goes on to {to}", *_with_chance(link)]] * (link != 0)
        return [[f"a batch of {size} goes on to {to} as a batch of {new}", *_with_chance(p)] for size, new, p in link]

    nodes = []
    for k, row in enumerate(network.routing):
        onward = [phrase for j, link in enumerate(row) for phrase in links(j, link)]
        nodes.append(_flows(network.arrivals[k], network.departures[k], f"node {network._number(k)}"))
        nodes[-1] += [" From there, ", *joined(onward), "."] if onward else []
    said = [["The network has ", *counted(len(nodes), "batch queue"), "."], *sentences(nodes, "nodes")]
    said += [["A batch that goes on to no node leaves the network."], [_DISCARDS], [_SPECIAL]]
    return Description("A network of batch queues", said, [THESIS])


def _with_chance(chance: sp.Expr) -> Phrase:
    return [] if chance == 1 else [" with probability ", *value(chance)]


def _transient_queue(queue: Any) -> Description:
    said = [["This Markovian queue is followed through time from a given start."]]
    said = [*said, _flows(queue.arrivals, queue.departures)]
    if len(queue.departures.head) > 1 or queue.departures.tails:
        said.append(["A service takes all the tasks when fewer are present than its size."])
    if queue.catastrophe != 0:
        said.append(["Catastrophes empty the queue at rate ", *value(queue.catastrophe), "."])
    return Description("A queue at finite times", said, [MOHANTY], "it ends")


def _qbd(queue: Any) -> Description:
    said = [
        [
            f"Tasks are served {_IN_ORDER}. A Markov chain of ",
            *counted(queue.phases, "phase"),
            " sets the rates at which they arrive and are served, and the sizes of their batches.",
        ],
        ["A service batch that is larger than the queue empties it."],
        *[["The arrival and the service process are independent."]] * ("arrival" in queue.parameters),
        ["The matrices of the rates are the parameters at the end."],
    ]
    return Description("A quasi-birth–death queue with batches", said, [HORVATH])


def _node(network: Any, i: int) -> Phrase:
    rate, servers = network.rates[i], (network.parameters["servers"] or {i: 1})[i]
    if isinstance(rate, tuple):
        said = [f"Node {i} serves at the rates ", *value(rate), " with 1, 2, … tasks there"]
    else:
        times = ["exponential with rate ", *value(rate)] if isinstance(rate, sp.Expr) else distributed(rate)
        said = [f"Node {i} has ", *counted(servers, "server"), ", with service times that are ", *times]
    if (outside := network.parameters.get("arrivals")) and outside[i] != 0:
        said += [", and Poisson arrivals from outside at rate ", *value(outside[i])]
    onward = [[f"to node {j}", *_with_chance(p)] for j, p in enumerate(network.routing[i, :]) if p != 0]
    return [*said, ". Its tasks go on ", *joined(onward), "."] if onward else [*said, "."]


def _network(network: Any) -> Description:
    nodes, tasks = len(network.rates), network.parameters.get("population")
    start = (
        ["Tasks pass through "] if tasks is None else ["A fixed population of ", *counted(tasks, "task"), " visits "]
    )
    said = [[*start, *counted(nodes, "node"), f", which serve them {_IN_ORDER}."]]
    said += sentences([_node(network, i) for i in range(nodes)], "nodes")
    said += [["A task that goes on to no node leaves the network."]] * (tasks is None)
    title = "An open network of queues" if tasks is None else "A closed network of queues"
    return Description(title, said, [REVERSED_PROCESSES], "the task follows that path")


def _poisson_and_exponential(queue: Any) -> Phrase:
    arrivals = ["Tasks arrive in a Poisson stream of rate ", *value(queue.arrival)]
    return [*arrivals, ", and their service times are exponential with rate ", *value(queue.service), "."]


def _g_queue(queue: Any) -> Description:
    negative = ["Negative arrivals come at rate ", *value(queue.negative), "."]
    said = [[f"One server serves tasks {_IN_ORDER}."], _poisson_and_exponential(queue), negative, [_NEGATIVE]]
    return Description("An M/M/1 queue with negative arrivals", said, [REVERSED_PROCESSES], "the task is not removed")


def _g_tandem(tandem: Any) -> Description:
    said: list[Phrase] = [["Tasks arrive in a Poisson stream of rate ", *value(tandem.arrival)]]
    said[0].append(f", and pass through two single servers in a row, which serve them {_IN_ORDER}.")
    for i, (service, negative) in enumerate(zip(tandem.services, tandem.negative, strict=True)):
        times = ["exponential with rate ", *value(service)] if isinstance(service, sp.Expr) else distributed(service)
        removals = [", and negative arrivals come at rate ", *value(negative)] if negative != 0 else []
        said.append([f"At node {i}, service times are ", *times, *removals, "."])
    has_negative = any(rate != 0 for rate in tandem.negative)
    title = "Two queues in tandem" + ", with negative arrivals" * has_negative
    return Description(title, said + [[_NEGATIVE]] * has_negative, [REVERSED_PROCESSES], "the task is not removed")


def _processor_sharing(queue: Any) -> Description:
    said = [_poisson_and_exponential(queue), ["All the tasks present share the one server equally."]]
    return Description("The M/M/1 queue with processor sharing", said, [THESIS])


def _birth_death_queue(queue: Any) -> Description:
    def rates(listed: Sequence[sp.Expr], first: int) -> Phrase:
        early = [[*value(rate), f" at length {k}"] for k, rate in enumerate(listed[:-1], first)]
        last = [*value(listed[-1]), f" from length {first + len(early)} on" if early else " at every length"]
        return [*joined(early, ", "), ", and ", *last] if early else last

    said: list[Phrase] = [["Tasks arrive and leave singly, at rates that depend on the length ", n, " of the queue."]]
    said += [["The arrival rate is ", *rates(queue.arrivals, 0), "."]]
    said += [["The service rate is ", *rates(queue.services, 1), "."]]
    return Description("A birth–death queue", said, [THESIS])


def _markov_chain(chain: Any) -> Description:
    states = []
    for i in range(size := chain.generator.rows):
        moves = [[f"to {j} at rate ", *value(x)] for j, x in enumerate(chain.generator[i, :]) if j != i and x != 0]
        states.append([f"From state {i} it moves ", *joined(moves), "."] if moves else [f"It never leaves state {i}."])
    said = [["This Markov chain in continuous time has ", *counted(size, "state"), "."], *sentences(states, "states")]
    return Description("A finite Markov chain", said, [THESIS])


def _markov_model(model: Any) -> Description:
    def variable(name: str, low: Any, high: Any) -> Phrase:
        if low is None:
            return [sp.Symbol(name), *([" (any)"] if high is None else [" (up to ", *value(high), ")"])]
        return [sp.Symbol(name), " (from ", *value(low), *([" on)"] if high is None else [" to ", *value(high), ")"])]

    moves = [
        [
            f"The move “{name}” sets ",
            *joined([sp.Symbol(x), " to ", new] for x, new in move.to),
            " at rate ",
            *value(move.rate),
            *([] if move.when is sp.true else [" while ", move.when]),
            ".",
        ]
        for name, move in model.moves.items()
    ]
    variables = joined(variable(name, *ends) for name, ends in model.state.items())
    said = [["The state of this Markov process is given by whole numbers: ", *variables, "."]]
    said += [*sentences(moves, "moves"), ["A move that would leave these ranges does not happen."]]
    return Description("A Markov model stated by its rules", said)


_WORDS: dict[str, Callable[[Any], Description]] = {
    "Queue": _queue,
    "PriorityQueue": _priority_queue,
    "GIG1": _gig1,
    "Series": _series,
    "BatchQueue": _batch_queue,
    "GeometricQueue": _geometric_queue,
    "BatchTandem": _batch_tandem,
    "BatchNetwork": _batch_network,
    "TransientQueue": _transient_queue,
    "BatchQBD": _qbd,
    "OpenNetwork": _network,
    "ClosedNetwork": _network,
    "GQueue": _g_queue,
    "GTandem": _g_tandem,
    "ProcessorSharing": _processor_sharing,
    "BirthDeathQueue": _birth_death_queue,
    "MarkovChain": _markov_chain,
    "MarkovModel": _markov_model,
}
