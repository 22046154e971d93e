"""The rows of each dataset that is passed on."""
