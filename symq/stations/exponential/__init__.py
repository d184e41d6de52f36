"""Poisson or finite-source arrivals at exponential servers: the queues of Erlang and Engset, and any patience."""
