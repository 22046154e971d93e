"""A settled day as rows of rounded figures, and how two calculations of it differ."""
