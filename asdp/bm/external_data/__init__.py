"""Data that the platform cannot work out, and takes in only to pass on to Elexon's agents."""
