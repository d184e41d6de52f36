"""The results of a GI/G/1 queue."""
