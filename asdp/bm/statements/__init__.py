"""The Balancing Mechanism in settlement runs, extracts and trading agents' statements."""
