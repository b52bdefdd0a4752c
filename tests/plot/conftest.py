import functools

import pytest
from matplotlib.figure import Figure


@pytest.fixture(scope="session")
def study(study):
    """In memory, where the many small selections of a figure are quick."""
    return functools.cache(lambda name: study(name).compute())


@pytest.fixture
def ax():
    return Figure().add_subplot()
