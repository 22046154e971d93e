"""The operator's JSON API. A route parses, calls one use case and renders."""
