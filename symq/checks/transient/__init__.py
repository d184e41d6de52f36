"""Checks of queues at finite times."""
