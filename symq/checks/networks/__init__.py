"""Independent checks of the networks, G-queues and processor sharing."""
