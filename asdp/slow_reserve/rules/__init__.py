"""Slow Reserve's rules, as pure functions. Start at `judging.judge`."""
