"""Dispatch and cease by need, from one merit order of STOR units and BM offers."""
