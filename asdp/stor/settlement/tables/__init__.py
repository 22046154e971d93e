"""What extracts and reports hold: each table's columns, beside the rows that fill them."""
