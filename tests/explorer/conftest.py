import pytest
from exploring import Client, write_model

import jaxfli as jf


@pytest.fixture(scope="module")
def bent(tmp_path_factory):
    """An explorer of a user's map, on a grid of three axes."""
    config = write_model(tmp_path_factory.mktemp("bent"))
    with jf.explore(config, browser=False, block=False) as explorer:
        yield explorer


@pytest.fixture
def client(bent):
    return Client(bent.url)
