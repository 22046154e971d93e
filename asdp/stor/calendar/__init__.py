"""Seasons, which set each day's windows."""
