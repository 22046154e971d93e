"""The proposal dialog, in which an operator adjusts and sends the units that would meet a need."""
