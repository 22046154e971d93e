"""Judge a message offline with the platform's own rules, and write valid ones. It has no store."""
