"""A read-only API under /bmrs/api/v1, which serves public reports in the forms of Elexon's Insights API."""
