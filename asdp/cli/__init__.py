"""The `asdp` command. Heavy imports wait inside the commands that need them, so that the others start fast."""
