"""The gateway through which trading agents submit data: EDT, EDT* and EDL."""
