"""Queues with renewal arrivals, by factorisation: GI/G/1, its departure process, and queues in series."""

from symq.renewal.queue import GIG1
from symq.renewal.series import Series

__all__ = ["GIG1", "Series"]
