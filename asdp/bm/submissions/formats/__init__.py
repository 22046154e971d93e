"""Parse and validate the three formats: EDT files, EDL messages and EDT* documents.

EDT is Electronic Data Transfer, and EDL is Electronic Dispatch Logging. `asdp edt check` imports these modules, so they
must not import SQLAlchemy or FastAPI.
"""
