"""Threads, queues, background tasks, and messages between nodes."""
