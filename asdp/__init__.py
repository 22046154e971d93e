"""An independent replica of the Ancillary Services Dispatch Platform for STOR. All of it is internal."""
