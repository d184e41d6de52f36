"""Response times by reversed processes: open and closed networks, and G-queues."""

from symq.networks.closed.network import ClosedNetwork
from symq.networks.negative.queue import GQueue
from symq.networks.negative.tandem import GTandem
from symq.networks.open_network import OpenNetwork
from symq.networks.separable import separable_sojourn
from symq.stored import former_names

__all__ = ["ClosedNetwork", "GQueue", "GTandem", "OpenNetwork", "separable_sojourn"]
__getattr__ = former_names(__name__)
