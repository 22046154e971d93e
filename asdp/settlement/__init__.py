"""Volumes, payments, runs, extracts and reports to Elexon. It reads STOR, and changes nothing there."""
