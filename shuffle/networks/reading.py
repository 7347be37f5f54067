"""The front end of `.bif` files."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from shuffle.checking import Check
from shuffle.decoding import NotText, decode_leniently, decode_source
from shuffle.frontend.errors import error
from shuffle.languages import Reading
from shuffle.networks.bif import read_network
from shuffle.networks.translation import as_model
from shuffle.reports.diagnostics import SourceRejected
from shuffle.reports.wording import counted
from typing_rules.problems import NOWHERE, Problem, Rejected, Span

if TYPE_CHECKING:
    from shuffle.running import Result, RunOptions


class NetworkReading(Reading):
    def __init__(self, paths: Sequence[str]) -> None:
        (file,) = paths
        text, doubts = _read(file)
        self.main_file, self.sources = Path(file), {file: text}
        self.source_hash = hashlib.sha256(text.encode()).hexdigest()
        try:
            self.network, warnings = read_network(text, file)
        except Rejected as rejection:
            raise SourceRejected(rejection.problems, self.sources) from None
        self._warnings = (*doubts, *warnings)

    def check(self, strict: bool) -> Check:
        errors, warnings = (self._warnings, ()) if strict else ((), self._warnings)
        return Check(errors, warnings, (), self.sources)

    def headline(self) -> str:
        arcs = sum(len(node.parents) for node in self.network.nodes.values())
        return f"{counted(len(self.network.nodes), 'node')} and {counted(arcs, 'arc')}; every table is complete"

    def run(self, options: RunOptions) -> Result:
        from shuffle.networks.answering import answer

        return answer(self.network, self.main_file.stem, options)

    def translation(self) -> str:
        return as_model(self.network, self.main_file.stem)


def _read(file: str) -> tuple[str, list[Problem]]:
    try:
        content = Path(file).read_bytes()
        with suppress(NotText):
            return decode_source(content), []
        text, guess = decode_leniently(content)
    except OSError as failure:
        raise error("file-unreadable", NOWHERE, f"cannot read {file}: {failure.strerror}") from None
    except NotText as failure:
        message = f"cannot read {file}: {f'line {failure.line}' if failure.line else 'it'} is not {failure.wanted}"
        raise error("file-unreadable", NOWHERE, message, "save the file as UTF-8") from None
    assert guess  # or it would have been read as a source
    span = Span(file, guess.line, 1, guess.line + 1, 1)
    return text, [Problem("data", span, str(guess), hint="save the file as UTF-8")]
