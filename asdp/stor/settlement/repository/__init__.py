"""Settlement's tables and queries."""
