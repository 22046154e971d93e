"""A sandbox's platform faults, which make STOR's SOAP services misbehave on demand."""
