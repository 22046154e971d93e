"""The Balancing Mechanism: its units, and the data that is submitted for them."""
