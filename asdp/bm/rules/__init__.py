"""Pure types and rules that all of the Balancing Mechanism's features share."""
