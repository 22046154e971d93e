"""Margin: demand forecasts, spare capacity against what is required, system warnings and interconnectors."""
