"""The use cases for each kind of exceptional event."""
