"""audit_logs/ holds the current log of every example. SHUFFLE_UPDATE=1 rewrites them."""

import os

import pytest

import shuffle
from tests.support import MODELS, ROOT

LOGS = ROOT / "audit_logs"
PROGRAMS = sorted(MODELS.glob("*.sfl"))


@pytest.mark.parametrize("path", PROGRAMS, ids=lambda path: path.stem)
def test_the_log_is_current(path):
    program, log = shuffle.load(path), LOGS / f"{path.stem}.md"
    assert program.check().ok
    text = program.audit(log if os.environ.get("SHUFFLE_UPDATE") else None)
    assert log.is_file() and log.read_text(encoding="utf-8") == text, "run this test with SHUFFLE_UPDATE=1"


def test_every_log_has_its_example():
    assert {log.stem for log in LOGS.glob("*.md")} <= {path.stem for path in PROGRAMS}
