"""Several servers where the arrivals or the services are not exponential."""
