"""Real-time readings, heartbeats, and the daily settlement metering files."""
