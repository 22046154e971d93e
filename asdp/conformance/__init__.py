"""Test a provider's software against the specification, and judge single messages offline. It has no store."""
