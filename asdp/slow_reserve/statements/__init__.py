"""Slow Reserve's money in statements, settlement runs and extracts."""
