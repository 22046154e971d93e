"""The demo: a sandbox platform with simulated STOR and BM units, in one process."""
