"""The checks of `Queue` and `PriorityQueue`."""
