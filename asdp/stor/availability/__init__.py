"""Providers' declarations of MW and price, and the record of what was in force at each gate."""
