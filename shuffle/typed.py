"""The front end of typed programs. A language that translates to `.sfl` can inherit from it and supply `loaded`.

The solver, the code generator, jinja2 and numpy are slow to import, so each is imported by the method that needs it.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from shuffle.checking import Check, judge
from shuffle.explaining import Explanation, explain
from shuffle.frontend import Loaded, load_program
from shuffle.languages import LogFormat, Reading
from shuffle.reports import audit, audit_json, audit_markdown
from typing_rules.terms import Program
from typing_rules.verdict import Verdict

if TYPE_CHECKING:
    from codegen.extract import Extraction
    from shuffle.running import Result, RunOptions


def rendered_log(log: audit.AuditLog, program: Program, format: LogFormat) -> str:
    if format == "html":
        from shuffle.reports import audit_html

        return audit_html.render(log, program)
    return audit_json.render(log) if format == "json" else audit_markdown.render(log)


class TypedReading(Reading):
    def __init__(self, paths: Sequence[str]) -> None:
        self._loaded = load_program(paths)
        self.main_file, self.sources, self.source_hash = Path(paths[-1]), self._loaded.sources, self._loaded.source_hash
        # The log must not depend on where the process goes next.
        self._log_names = audit.portable_names(self.sources, self.main_file)

    @property
    def loaded(self) -> Loaded:
        return self._loaded

    @property
    def definitions(self) -> tuple[str, ...]:
        return tuple(self.loaded.program.definitions)

    @cached_property
    def verdict(self) -> Verdict:
        from typing_rules.checker import check_program

        return check_program(self.loaded.program)

    def check(self, strict: bool) -> Check:
        return judge(self.verdict, self.loaded.sources, strict)

    def audit(self, format: LogFormat) -> str:
        log = audit.build(self.main_file.name, self.verdict, self.loaded, self._log_names)
        return rendered_log(log, self.loaded.program, format)

    def explain(self, definition: str, passes: bool) -> Explanation:
        return explain(self.verdict, definition, passes)

    def extract(self, optimize: bool) -> Extraction:
        from codegen.extract import extract

        return extract(self.verdict, source_hash=self.source_hash, optimize=optimize)

    def run(self, options: RunOptions) -> Result:
        from shuffle.typed_runs import run

        return run(self.verdict, self.source_hash, options)
