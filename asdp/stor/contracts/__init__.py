"""Providers and their contracts."""
