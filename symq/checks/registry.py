"""Which checker serves which model."""

from __future__ import annotations

from typing import Any

from symq.batch import BatchNetwork, BatchQueue, BatchTandem, GeometricQueue
from symq.checks.batch.general_claims import GeometricQueueChecker
from symq.checks.batch.network_claims import BatchNetworkChecker
from symq.checks.batch.queue_claims import BatchQueueChecker
from symq.checks.batch.tandem_claims import TandemChecker
from symq.checks.checker import Checker
from symq.checks.markov.claims import AbsorbingChecker, RulesChecker
from symq.checks.networks.network_claims import ClosedChecker, OpenChecker
from symq.checks.networks.queue_claims import BirthDeathChecker, LineChecker, MarkovChecker, SharingChecker
from symq.checks.qbd.claims import QBDChecker
from symq.checks.queues.claims import PriorityChecker, QueueChecker
from symq.checks.renewal.claims import GIG1Checker, SeriesChecker
from symq.checks.transient.claims import TransientChecker
from symq.markov.birth_death import BirthDeathQueue
from symq.markov.finite import MarkovChain
from symq.markov.rules.model import MarkovModel
from symq.model import Model, require_model
from symq.networks import ClosedNetwork, GQueue, GTandem, OpenNetwork
from symq.qbd import BatchQBD
from symq.queues import PriorityQueue, Queue
from symq.renewal import GIG1, Series
from symq.stations import ProcessorSharing
from symq.transient import TransientQueue

CHECKERS: dict[type[Model], type[Checker[Any]]] = {
    BatchQueue: BatchQueueChecker,
    GeometricQueue: GeometricQueueChecker,
    BatchNetwork: BatchNetworkChecker,
    BatchTandem: TandemChecker,
    GIG1: GIG1Checker,
    Series: SeriesChecker,
    TransientQueue: TransientChecker,
    BatchQBD: QBDChecker,
    OpenNetwork: OpenChecker,
    ClosedNetwork: ClosedChecker,
    GQueue: LineChecker,
    GTandem: LineChecker,
    ProcessorSharing: SharingChecker,
    BirthDeathQueue: BirthDeathChecker,
    MarkovChain: MarkovChecker,
    MarkovModel: RulesChecker,
    Queue: QueueChecker,
    PriorityQueue: PriorityChecker,
    Model: Checker,  # a user's own model has no direct chain, but its summary's laws and formulas are checked
}


def checker_for(model: Model, dps: int) -> Checker[Any]:
    """That of the nearest class."""
    require_model(model)
    if isinstance(model, MarkovChain) and "absorbing" in model.parameters:
        return AbsorbingChecker(model, dps)
    return next(CHECKERS[kind] for kind in type(model).__mro__ if kind in CHECKERS)(model, dps)
