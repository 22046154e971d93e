"""Runs that start a platform and a fleet together: the demo and the replay."""
