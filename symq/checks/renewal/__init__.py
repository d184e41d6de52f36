"""Independent checks of GI/G/1 and of queues in series."""
