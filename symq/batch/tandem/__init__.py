"""Sojourn times through a tandem pair of batch queues."""

from symq.batch.tandem.model import BatchTandem

__all__ = ["BatchTandem"]
