"""STOR's units in the merit order."""
