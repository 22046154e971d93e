"""Dispatch and cease units, receive their confirmations, and retry instructions that were not delivered."""
