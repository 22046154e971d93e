"""The HTTP API for trading agents."""
