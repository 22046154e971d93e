"""Alembic's history of the store's format."""
