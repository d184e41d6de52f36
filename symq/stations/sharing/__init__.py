"""The M/M/1 queue under processor sharing."""
