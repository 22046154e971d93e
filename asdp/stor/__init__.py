"""Short Term Operating Reserve (STOR): its rules, and a folder for each feature."""
