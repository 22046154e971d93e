"""The sandbox operator, which sends a unit acceptances with nobody at the desk."""
