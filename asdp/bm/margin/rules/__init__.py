"""Pure rules for the system as a whole: its margins and its interconnectors."""
