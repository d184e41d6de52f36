"""The wait and the sojourn time where the arrivals are rational and the service is a long list of measurements."""
