"""What was instructed and metered, as extracts. It reads STOR and changes nothing."""
