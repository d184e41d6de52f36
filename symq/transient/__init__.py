"""Queues at finite times, by duality and lattice paths."""

from symq.transient.counting import ballot_paths, batch_arrival_paths, batch_service_paths, reflection_paths
from symq.transient.dual_sums import dual_transition, transition
from symq.transient.duality import Dual, dual_generator, is_monotone
from symq.transient.plots import plot_mean, plot_path, plot_transitions
from symq.transient.queue import TransientQueue

__all__ = [
    "Dual",
    "TransientQueue",
    "ballot_paths",
    "batch_arrival_paths",
    "batch_service_paths",
    "dual_generator",
    "dual_transition",
    "is_monotone",
    "plot_mean",
    "plot_path",
    "plot_transitions",
    "reflection_paths",
    "transition",
]
