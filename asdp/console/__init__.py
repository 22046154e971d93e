"""The control room's web console: pages rendered on the server, and kept current by server-sent events."""
