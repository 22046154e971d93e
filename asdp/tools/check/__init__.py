"""Validate messages offline with the platform's own rules, and write valid samples. It needs no database."""
