"""Infrastructure that every market uses. It knows no market."""
