"""STOR's reports to Elexon's agents, and the data that is entered only for them."""
