"""Settlement runs, each of which freezes every market's figures for a range of dates."""
