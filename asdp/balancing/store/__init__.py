"""The Balancing Mechanism's tables and queries."""
