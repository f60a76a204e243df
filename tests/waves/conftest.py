import pytest

from decrement.datasets.malaysia import malaysia_weekly


@pytest.fixture(scope="session")
def malaysia():
    return dict(list(malaysia_weekly().groupby("wave")))
