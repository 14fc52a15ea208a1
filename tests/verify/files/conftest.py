import pytest


@pytest.fixture(autouse=True)
def strict_warnings(no_unexpected_warning):
    """In this folder, a warning that a test does not expect fails it."""
