"""The system as a whole: its margins and its interconnectors."""
