"""Rows as CSV, JSON and Parquet, in pieces, so that no file is ever held whole."""
