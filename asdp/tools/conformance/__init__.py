"""Test a provider's software against the specification. It has no store."""
