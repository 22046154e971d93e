"""What people give the platform, checked once for the API, the console and CSV imports alike."""
