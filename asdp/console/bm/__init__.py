"""A BM unit's day, as the console draws and lists it."""
