"""The control room's web console: pages rendered on the server, and kept up to date by server-sent events."""
