import pytest

from misnash_pyomo.markets.components import registry


@pytest.fixture
def registered():
    """Forgets the components that a test registers."""
    yield
    registry._REGISTERED.clear()
