"""Compare a provider's own figures for each half hour with the platform's."""
