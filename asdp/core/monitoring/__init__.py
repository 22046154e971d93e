"""Alarms, the audit trail, the message log, health checks, logs and metrics."""
