"""Data that the platform cannot compute, and takes in only to pass on."""
