"""`shuffle extract`, `shuffle run`, and the same through the Python API."""

import runpy
from pathlib import Path

import numpy as np
import pytest

import shuffle

RAIN_GIVEN_WET = 0.2 * 0.9 / (0.2 * 0.9 + 0.8 * 0.5)


def test_extract_writes_a_module_and_a_log_with_one_hash(command):
    report = command("extract exact.sfl -o out/garden.py --json").report
    assert (report["module"], report["audit_log"]) == ("out/garden.py", "audit_logs/exact.md")
    program = shuffle.load("exact.sfl")
    assert Path("out/garden.py").read_text() == program.extract().source
    assert program.source_hash in program.extract().source and program.source_hash in program.audit()
    assert "Model" in runpy.run_path("out/garden.py")


@pytest.mark.parametrize("line", ["wrong.sfl", "assumed.sfl --strict", "exact.sfl --audit-log kept.py"])
def test_a_failed_extraction_leaves_the_old_module(command, line):
    Path("kept.py").write_text("old")
    assert command(f"extract {line} -o kept.py").status == 1
    assert Path("kept.py").read_text() == "old"


def test_run_reports_exact_probabilities(command):
    done = command("run exact.sfl --set wet=true --json")
    assert done.report["ok"] and not Path("audit_logs").exists()
    assert done.report["variables"]["rain"]["probabilities"]["true"] == pytest.approx(RAIN_GIVEN_WET)
    assert "rain" in command("run exact.sfl --set wet=true").out


def test_the_command_and_the_api_give_the_same_draws(command):
    Path("data.json").write_text('{"wet": true}')
    assert command("run draw.sfl --data data.json --seed 3 --draws 50 --chains 2 -o draws.npz").status == 0
    result = shuffle.load("draw.sfl").run({"wet": True}, seed=3, draws=50, chains=2, keep="rain")
    assert result.draws["rain"].shape == (2, 50)
    assert np.array_equal(np.load("draws.npz")["rain"], result.draws["rain"])


def test_run_does_not_save_over_its_data(command):
    Path("data.csv").write_text("wet\n1\n")
    report = command("run draw.sfl --data data.csv -o data.csv --json").report
    assert [error["code"] for error in report["errors"]] == ["file-in-use"]


def test_rejected_data_is_status_1(command):
    done = command("run exact.sfl --set wet=7 --json")
    assert done.status == 1 and "wet" in done.report["errors"][0]["message"]


def test_the_api_returns_type_errors_from_check_and_raises_them_elsewhere():
    program = shuffle.load("wrong.sfl")
    check = program.check()
    assert not check and "rain() * rain()" in str(check)
    for method in (program.extract, program.run):
        with pytest.raises(shuffle.Rejected, match=r"rain\(\) \* rain\(\)") as caught:
            method()
        assert caught.value.problems == check.errors


def test_the_api_warns_of_assumptions():
    program = shuffle.load("assumed.sfl")
    with pytest.warns(shuffle.AssumptionWarning, match="gauge"):
        program.extract()
    with pytest.raises(shuffle.Rejected):
        program.extract(strict=True)
