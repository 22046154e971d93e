"""The tables and queries of the exchange of files."""
