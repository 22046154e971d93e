"""STOR's SOAP interface: the eight services, the server that receives messages, and the sending of messages."""
