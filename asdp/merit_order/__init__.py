"""Dispatch and cease by need, from one merit order of every market's offers."""
