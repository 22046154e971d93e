"""The conformance run, which tests a STOR provider's software against the specification. It needs no database."""
