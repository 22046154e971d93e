"""The tables of reports that have been published, and of those that are yet to be."""
