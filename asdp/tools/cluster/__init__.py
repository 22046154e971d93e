"""Run several nodes with PostgreSQL, Redis and a TLS proxy on loopback, from locally installed programs."""
