"""Response times by reversed processes: open and closed networks, G-queues and processor sharing."""

from symq.networks.birth_death import BirthDeathQueue
from symq.networks.closed_network import ClosedNetwork
from symq.networks.g_queue import GQueue
from symq.networks.g_tandem import GTandem
from symq.networks.markov_chain import MarkovChain
from symq.networks.open_network import OpenNetwork
from symq.networks.sharing import ProcessorSharing

__all__ = ["BirthDeathQueue", "ClosedNetwork", "GQueue", "GTandem", "MarkovChain", "OpenNetwork", "ProcessorSharing"]
