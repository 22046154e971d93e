"""The `asdp` command. Each command makes its slow imports when it runs, so that the others start quickly."""
