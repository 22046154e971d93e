"""The SOAP wire: envelopes, schemas, the endpoints and the client."""
