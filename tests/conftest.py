"""Settings for every test: two virtual CPU devices, and seeded property tests."""

import os

os.environ["XLA_FLAGS"] = "--xla_force_host_platform_device_count=2"

import jax
import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=HealthCheck
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def _private_cache(tmp_path_factory):
    """Commands run as processes share one cache, which is not the user's."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("JAXFLI_CACHE_DIR", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(autouse=True)
def _patient(monkeypatch):
    """Or what a test finds in the log would depend on how busy the machine is."""
    monkeypatch.setattr("jaxfli.engines.compiling.SILENT_SECONDS", 3600)


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield
