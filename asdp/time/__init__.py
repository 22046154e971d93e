"""GB days, settlement periods and spans of time, as pure functions."""
