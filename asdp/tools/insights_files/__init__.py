"""Settle the Balancing Mechanism offline, from the files that Elexon's Insights API gives."""
