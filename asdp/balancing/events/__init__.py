"""Exceptional events: outages, suspensions, historic price limits, demand control and claims."""
