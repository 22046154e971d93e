"""The rules for submitted data, as pure functions. Each validation rule can be found by its code."""
