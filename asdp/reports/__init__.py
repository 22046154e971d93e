"""Reports to Elexon's agents, under Section Q of the Balancing and Settlement Code."""
