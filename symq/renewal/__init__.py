"""Queues with renewal arrivals, by factorisation: GI/G/1, its departure process, and queues in series."""

from symq.renewal.in_series import Series
from symq.renewal.queue import GIG1

__all__ = ["GIG1", "Series"]
