import pytest


@pytest.fixture(autouse=True)
def _punctual_reports(punctual_reports):
    """These tests look at when each report goes."""
