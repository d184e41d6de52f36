"""Single stations that belong to none of the other theories."""

from symq.stations.sharing.queue import ProcessorSharing

__all__ = ["ProcessorSharing"]
