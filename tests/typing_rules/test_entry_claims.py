"""A run rests on the claims of its entry alone, and a kernel that is the entry must be able to reach its target."""

import pytest

import shuffle

RELAY = """model { variable Unit slip; variable Bool sent, copied; slip ~ beta(1, 9); sent ~ flip(0.5); copied ~ LAW; }
def source() : density(sent | copied, slip) = derive;
def exact() : sampler(sent, copied | slip) = sent := sample sent(); copied := sample copied();
def sweep() : kernel(sent, copied | slip) = lift { sent := sample source() }; lift { copied := sample copied() };"""
NOISY = RELAY.replace("LAW", "if (sent) { flip(1 - slip) } else { flip(slip) }")
SHORT = """model { variable Real v; v ~ normal(0, 1); }
def walk() : kernel(v) = v := mh v() proposing uniform(v - 1, v + 1);"""


def load(folder, source):
    (folder / "program.sfl").write_text(source)
    return shuffle.load(folder / "program.sfl")


def codes(program, *data, **options):
    with pytest.raises(shuffle.Rejected) as rejection:
        program.run(*data, draws=10, chains=1, **options)
    return [problem.code for problem in rejection.value.problems]


def test_a_kernel_that_cannot_mix_checks_but_does_not_run(tmp_path):
    program = load(tmp_path, RELAY.replace("LAW", "flip(sent)"))
    assert program.check(strict=True).ok
    assert codes(program, {"slip": 0.5}) == ["reachability-refuted"]


def test_an_undecided_kernel_is_a_warning_or_when_strict_an_error(tmp_path):
    program = load(tmp_path, SHORT)
    assert codes(program, strict=True) == ["reachability-assumed"]
    assert "reachability-assumed" in [warning.code for warning in program.run(draws=10, chains=1).warnings]


def test_data_is_tested_for_the_entry_and_for_no_other_definition(tmp_path):
    program = load(tmp_path, NOISY + "def chain() : sampler(sent, copied | slip) = fix sweep();")
    assert codes(program, {"slip": 0}, entry="sweep") == codes(program, {"slip": 0}, entry="chain") == ["data"]
    draws = program.run({"slip": 0}, entry="exact", draws=50, chains=1, seed=1).draws
    assert (draws["sent"] == draws["copied"]).all() and 0 < draws["sent"].mean() < 1
