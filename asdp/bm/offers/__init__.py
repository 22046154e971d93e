"""BM units' offers in the merit order."""
