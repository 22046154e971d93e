"""The Balancing Mechanism's documents as pure functions. Nothing here does I/O or reads a clock."""
