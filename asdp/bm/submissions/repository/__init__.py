"""Tables and queries for submissions, and for the unit data accepted from them."""
