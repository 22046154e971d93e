"""Slow Reserve: the reserve service that replaced STOR."""
