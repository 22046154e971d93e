"""SOAP 1.1: envelopes, faults, WSDL files and HTTP transport."""
