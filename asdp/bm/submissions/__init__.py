"""BM unit data as agents submit it: formats, validation, storage, and defaults for the gaps."""
