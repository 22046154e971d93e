"""Simulated STOR providers, built on `asdp.provider`. They reach the platform only over HTTP."""
