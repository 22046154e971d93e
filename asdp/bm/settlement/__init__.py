"""Settlement of the Balancing Mechanism: cashflows and the imbalance price (BSC Section T)."""
