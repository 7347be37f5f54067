import json
from pathlib import Path
from types import SimpleNamespace

import pytest

from shuffle.cli import main

GARDEN = """model garden {
  variable Bool rain, sprinkler, wet;
  rain ~ flip(0.2);
  sprinkler ~ flip(0.5);
  wet ~ if (rain || sprinkler) { flip(0.9) } else { flip(0.1) };
}
"""
PROGRAMS = {
    "garden.sfl": GARDEN,
    "exact.sfl": """import "garden.sfl";
def both() : density(rain, sprinkler) = (ind sprinkler) rain() * sprinkler();
def posterior() : density(rain | wet) = derive;
""",
    "draw.sfl": """import "exact.sfl";
def draw() : sampler(rain | wet) = rain := sample posterior();
""",
    "assumed.sfl": """import "garden.sfl";
def hopeful() : density(rain | wet) = (assume "the *gauge* is <b>broken</b> [sic](x) `ok` &amp; _dry_" wet) rain();
def apart() : density(sprinkler) = sprinkler();
def draw() : sampler(rain | wet) = rain := sample hopeful();
def outer() : sampler(rain | wet) = draw();
""",
    "wrong.sfl": """import "garden.sfl";
def twice() : density(rain) = rain() * rain();
def other() : density(wet) = rain();
""",
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    work = tmp_path / "work"
    work.mkdir()
    monkeypatch.chdir(work)
    monkeypatch.setenv("SHUFFLE_CACHE", str(tmp_path / "cache"))
    for name, text in PROGRAMS.items():
        Path(name).write_text(text)
    return work


@pytest.fixture
def command(capsys):
    def run(line):
        with pytest.raises(SystemExit) as ended:
            main(line.split())
        out, err = capsys.readouterr()
        report = json.loads(out) if "--json" in line else None
        return SimpleNamespace(status=ended.value.code, out=out, err=err, report=report)

    return run
