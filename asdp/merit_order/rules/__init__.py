"""Pure rules: which offers meet a need most cheaply, and how far a batch still meets its need."""
