"""Settlement's own tables and queries."""
