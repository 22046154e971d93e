"""The other records that Grid Code BC1 has the system operator hold, and revisions given by telephone."""
