"""What only a sandbox has, for testing a provider's software against it."""
