import pytest

import shuffle


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SHUFFLE_CACHE", str(tmp_path / "cache"))

    def load(content, name="net.bif"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return shuffle.load(name)

    return load
