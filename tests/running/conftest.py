from functools import cache
from pathlib import Path

import pytest

from shuffle.frontend import load_program
from shuffle.running import RunOptions
from shuffle.typed_runs import run
from typing_rules.checker import check_program

MODELS = Path(__file__).parents[2] / "models"


@pytest.fixture(autouse=True)
def private_cache(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("SHUFFLE_CACHE", str(tmp_path_factory.getbasetemp() / "running-cache"))


@pytest.fixture(scope="session")
def models():
    return MODELS


@pytest.fixture(scope="session")
def checked():
    """An example's verdict and source hash."""

    @cache
    def checked(name):
        loaded = load_program([MODELS / f"{name}.sfl"])
        return check_program(loaded.program), loaded.source_hash

    return checked


@pytest.fixture(scope="session")
def run_example(checked):
    return lambda name, **options: run(*checked(name), RunOptions(**{"seed": 1} | options))
