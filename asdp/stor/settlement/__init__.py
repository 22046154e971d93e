"""STOR settlement: volumes, payments, runs, statements and extracts."""
