"""Checks of QBD queues with batches."""
