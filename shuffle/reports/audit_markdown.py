"""The audit log in Markdown. Entries are not numbered, so that adding one changes no other line."""

from __future__ import annotations

import re

from shuffle.reports.audit import AuditLog, Entry
from shuffle.reports.wording import printable
from typing_rules.verdict import Status

_LONGEST_PROVED = 400  # a large network has hundreds of proved claims that each name hundreds of variables
_ARGUMENT_TITLES = {
    Status.PROVED: "Proof",
    Status.CHECKED: "Test",
    Status.ASSUMED: "Why it is not proved",
    Status.REFUTED: "Counterexample",
}


def render(log: AuditLog) -> str:
    blocks = [
        f"# Audit log of {_code(log.title)}",
        _text(log.summary),
        f"- **Files:** {', '.join(map(_code, log.files))}\n- **Source hash:** {_code(log.source_hash)}",
    ]
    for section in log.sections:
        blocks += [f"## {section.title}", section.introduction, *map(_entry, section.entries)]
    blocks += ["## Always trusted", "\n".join(f"- **{what}.** {why}" for what, why in log.trusted)]
    return "\n\n".join(blocks) + "\n"


def _entry(entry: Entry) -> str:
    claim = entry.obligation
    statement, words = claim.statement, claim.words
    if claim.status is Status.PROVED and len(statement) > _LONGEST_PROVED:
        statement = f"{statement[: _LONGEST_PROVED // 2]} … {statement[-_LONGEST_PROVED // 2 :]}"
        words = "the claim is shortened here; `shuffle check --json` gives it whole"
    fields = [("In words", _sentence(words)), ("The author's reason", _text(claim.reason or ""))]
    fields.append((_ARGUMENT_TITLES[claim.status], _sentence(claim.argument)))
    for depth, place in enumerate(entry.places):
        fields.append(
            ("In the macro" if depth else "Source", f"{_code(f'{place.file}:{place.line}')} {_code(place.text)}")
        )
    fields.append(("Resting on it", ", ".join(map(_code, entry.dependents))))
    lines = "\n".join(f"- **{title}:** {text}" for title, text in fields if text)
    return f"### {claim.kind.capitalize()}: {_code(statement)}\n\n{lines}"


def _sentence(text: str) -> str:
    """The checker's prose, which marks notation with backticks."""
    pieces = re.split(r"`([^`]+)`", text)
    return "".join(_code(piece) if position % 2 else _text(piece) for position, piece in enumerate(pieces))


def _text(text: str) -> str:
    """Always follows other text on its line, so only inline markup needs escaping."""
    return re.sub(r"[\\`*_\[\]<>&~$]", r"\\\g<0>", printable(text))


def _code(text: str) -> str:
    text = printable(text)
    fence = "`" * (max(map(len, re.findall("`+", text)), default=0) + 1)
    padding = " " if "`" in text else ""
    return f"{fence}{padding}{text}{padding}{fence}" if text else ""
