"""Settlement's use cases: read the inputs, apply the rules, and store runs and decisions."""
