"""The Balancing section: one module for each tab in templates/bm/layout.html."""
