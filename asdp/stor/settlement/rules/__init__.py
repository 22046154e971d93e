"""The settlement model, as pure functions."""
