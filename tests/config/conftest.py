import pytest

from jaxfli.config.bundled import bundled_configs
from jaxfli.config.document import Config
from jaxfli.config.scan import ScanRequest


@pytest.fixture
def tubes(tmp_path, monkeypatch):
    """Checks the quickstart as the file tubes.toml, with settings applied."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "tubes.toml").write_bytes(bundled_configs()["quickstart"].read_bytes())
    return lambda *settings: ScanRequest(Config.load("tubes.toml", settings))
