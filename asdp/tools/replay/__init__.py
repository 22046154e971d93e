"""Replay real days from NESO's published instruction log, and compare the result with the log."""
