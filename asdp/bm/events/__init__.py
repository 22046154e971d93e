"""Exceptional events: gateway outages, suspensions of the BM, historic price limits and demand control."""
