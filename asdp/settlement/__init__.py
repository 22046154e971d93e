"""Volumes, payments, runs and extracts. It reads STOR, and changes nothing there."""
