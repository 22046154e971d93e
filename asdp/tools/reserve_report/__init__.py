"""What a Slow Reserve provider does with the verdicts: check payments, send evidence, and mend windows to come."""
