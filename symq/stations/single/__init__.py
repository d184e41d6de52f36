"""One server with Poisson arrivals and any service: disciplines, vacations, a capacity, and priorities."""
