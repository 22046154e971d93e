"""What trading agents call, with their own logins."""
