"""How far the reports have got, and what is held back."""
