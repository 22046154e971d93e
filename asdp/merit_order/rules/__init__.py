"""Which units meet a need most cheaply. Pure."""
