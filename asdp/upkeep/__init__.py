"""Looking after the store: backups, restores and retention."""
