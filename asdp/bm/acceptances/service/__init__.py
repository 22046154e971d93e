"""The use cases for acceptances."""
