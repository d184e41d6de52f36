"""Checks of batch queues, their networks and their tandems."""
