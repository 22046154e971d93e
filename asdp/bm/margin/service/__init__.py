"""The use cases for margin, forecasts, system warnings and interconnectors."""
