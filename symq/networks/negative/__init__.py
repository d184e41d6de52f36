"""Queues with negative arrivals, alone and in tandem."""
