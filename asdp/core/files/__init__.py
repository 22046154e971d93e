"""Reading and writing files: CSV, JSON, XML and Parquet."""
