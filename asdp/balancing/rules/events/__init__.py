"""Exceptional events, and the claims that follow them."""
