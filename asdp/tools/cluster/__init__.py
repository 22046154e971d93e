"""Several nodes with their PostgreSQL, Redis and TLS proxy, run on loopback from this machine's own programs."""
