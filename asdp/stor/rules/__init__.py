"""STOR's specification as pure functions and frozen values: no I/O, and `now` is passed in."""
