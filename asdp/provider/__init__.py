"""The provider's end of the wire: a client, the callbacks, and a simulated fleet built on them."""
