import pytest

import shuffle
from tests.support import imported


@pytest.fixture
def stan(tmp_path, monkeypatch):
    """Loads Stan source."""
    monkeypatch.setenv("SHUFFLE_CACHE", str(tmp_path / "cache"))

    def load(source):
        (tmp_path / "program.stan").write_text(source)
        return shuffle.load(tmp_path / "program.stan")

    return load


@pytest.fixture
def stan_module(stan):
    return lambda source: imported(stan(source).extract().source)
