"""STOR's tables and queries."""
