"""Outgoing messages: queued in a transaction, then sent and retried."""
