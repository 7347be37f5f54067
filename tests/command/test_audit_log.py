"""The audit log, read as a Markdown renderer reads it."""

import html
import re
from pathlib import Path

from markdown_it import MarkdownIt

import shuffle


def test_what_needs_judgment_comes_first_and_what_is_trusted_last():
    log = shuffle.load("assumed.sfl").audit()
    sections = re.findall("^## (.*)", log, re.MULTILINE)
    assert sections == ["Needs your judgment", "Checked on loading", "Proved", "Always trusted"]
    assert "`assumed.sfl:2`" in log.partition("## Checked on loading")[0]


def test_what_rests_on_a_claim_is_followed_through_calls():
    judgment = shuffle.load("assumed.sfl").audit().partition("## Checked on loading")[0]
    assert "**Resting on it:** `hopeful`, `draw`, `outer`\n" in judgment


def test_the_authors_text_stays_text():
    page = MarkdownIt().render(shuffle.load("assumed.sfl").audit())
    (reason,) = re.findall("reason:</strong> (.*)</li>", page)
    assert "<" not in reason and "<b>" not in page
    assert html.unescape(reason) == "the *gauge* is <b>broken</b> [sic](x) `ok` &amp; _dry_"


def test_the_log_is_the_same_from_any_folder(folder, monkeypatch):
    log = shuffle.load("exact.sfl").audit()
    monkeypatch.chdir(folder.parent)
    assert shuffle.load(folder / "exact.sfl").audit() == shuffle.load("work/exact.sfl").audit() == log
    assert str(folder) not in log


def test_a_rejected_programs_log_says_so():
    Path("false.sfl").write_text("def independent f() : density(rain | wet) = rain()")
    assert "The program is rejected with 1 error" in shuffle.load("garden.sfl", "false.sfl").audit()


def test_a_very_long_claim_is_shortened_only_if_it_is_proved():
    names = [f"variable_number_{n}" for n in range(40)]
    listing, laws = ", ".join(names), "".join(f"{name} ~ flip(0.5);" for name in names)
    model = f"model {{ variable Bool a, b, {listing}; a ~ flip(0.5); b ~ flip(0.2 + 0.5 * a); {laws} }}"
    for widening, given, whole in (("ind", listing, False), ('assume "so" b,', f"b, {listing}", True)):
        Path("wide.sfl").write_text(f"{model}\ndef f() : density(a | {given}) = ({widening} {listing}) a()")
        (heading,) = re.findall("^### Independence.*", shuffle.load("wide.sfl").audit(), re.MULTILINE)
        assert (listing in heading) == whole
