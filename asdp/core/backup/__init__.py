"""Backups, restores, and the pause that follows a restore."""
