"""`shuffle explain`."""

from pathlib import Path

import shuffle
from tests.support import MODELS


def test_each_step_names_its_premises_its_type_and_its_claims():
    steps = shuffle.load("exact.sfl").explain("both").steps
    assert [(step.term, step.type) for step in steps] == [
        ("rain()", "density(rain)"),
        ("#1", "density(rain | sprinkler)"),
        ("(ind sprinkler) #2", "density(rain | sprinkler)"),
        ("sprinkler()", "density(sprinkler)"),
        ("#3 * #4", "density(rain, sprinkler)"),
        ("#5", "density(rain, sprinkler)"),
    ]
    assert [claim.statement for claim in steps[1].obligations] == ["rain ⊥ sprinkler"]


def test_a_step_inside_a_loop_says_where_it_holds():
    assert "for n in Points, z[n] == k\n" in str(shuffle.load(MODELS / "gmm.sfl").explain("members"))


def test_what_derive_wrote_can_be_pasted_in_its_place(command):
    derived = command("explain exact.sfl posterior --json").report["derived"]
    Path("pasted.sfl").write_text(f"def f() : density(rain | wet) = {derived}")
    assert "wet()" in derived and shuffle.load("garden.sfl", "pasted.sfl").check(strict=True).ok


def test_a_derived_loop_gets_an_index_that_can_be_written():
    head = "def f(i in Points) : density(z[i] | z - z[i], x) ="
    Path("mine.sfl").write_text(f"{head} derive")
    Path("mine.sfl").write_text(f"{head} {shuffle.load(MODELS / 'gmm.sfl', 'mine.sfl').explain('f').derived}")
    assert shuffle.load(MODELS / "gmm.sfl", "mine.sfl").check(strict=True).ok


def test_the_command_prints_what_the_api_gives_and_passes_adds_sections(command):
    program = shuffle.load("draw.sfl")
    assert command("explain garden.sfl draw.sfl draw").out.rstrip() == str(program.explain("draw"))
    sections = command("explain draw.sfl draw --passes --json").report["sections"]
    assert len(sections) > len(program.explain("draw").sections) > 0


def test_a_law_of_the_model_is_explained_too(command):
    assert "rain ~ flip(0.2)" in command("explain garden.sfl rain").out


def test_what_cannot_be_compiled_is_a_note(command):
    Path("hard.sfl").write_text("""model { variable Real a, y; a ~ cauchy(0, 1); y ~ normal(a, 1) }
        def target() : density(a | y) = derive;
        def draw() : sampler(a | y) = a := sample target()""")
    ran = command("explain hard.sfl draw")
    assert ran.status == 0 and "Derivation" in ran.out and "note: this is well typed, but" in ran.out


def test_a_good_definition_is_explained_beside_the_errors_of_others(command):
    ran = command("explain exact.sfl wrong.sfl both")
    assert ran.status == 1 and "#3 * #4" in ran.out and "counted-twice" in ran.err
    ran = command("explain wrong.sfl twice")
    assert ran.status == 1 and not ran.out and "counted-twice" in ran.err


def test_a_missing_or_misspelt_definition(command):
    assert command("explain exact.sfl").status == command("explain garden.sfl exact.sfl").status == 2
    failed = command("explain exact.sfl posterio --json").report
    assert failed["errors"][0]["hint"] == "did you mean `posterior`?"
    assert failed.keys() == command("explain exact.sfl posterior --json").report.keys()
