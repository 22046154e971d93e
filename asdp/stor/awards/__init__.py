"""Day-ahead awards: entered one at a time, or imported from the auction results."""
