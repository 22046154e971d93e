"""Simulated providers, built on `asdp.provider`. They have no way to the platform but SOAP over HTTP."""
