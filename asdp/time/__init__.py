"""GB days, periods and ranges. Pure."""
