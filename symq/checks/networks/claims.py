"""The checkers of this theory, by model."""

from symq.checks.networks.network_claims import ClosedChecker, OpenChecker
from symq.checks.networks.queue_claims import BirthDeathChecker, LineChecker, MarkovChecker, SharingChecker
from symq.networks import BirthDeathQueue, ClosedNetwork, GQueue, GTandem, MarkovChain, OpenNetwork, ProcessorSharing

CHECKERS = {
    BirthDeathQueue: BirthDeathChecker,
    ClosedNetwork: ClosedChecker,
    GQueue: LineChecker,
    GTandem: LineChecker,
    MarkovChain: MarkovChecker,
    OpenNetwork: OpenChecker,
    ProcessorSharing: SharingChecker,
}
