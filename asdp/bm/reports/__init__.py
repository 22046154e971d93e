"""The Balancing Mechanism's reports to Elexon's agents."""
