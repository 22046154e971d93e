"""Short Term Operating Reserve. Each module here is a few use cases: load, decide, save, in one transaction."""
