"""Fill a sandbox with parties and units of every market, in one step and with defaults."""
