"""Authentication and permissions: users, tokens, passwords and roles."""
