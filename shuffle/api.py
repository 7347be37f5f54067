"""The Python API. The command is a thin layer over it.

The solver, the code generator, jinja2 and numpy are slow to import, so each is imported by the method that needs it.
"""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from shuffle.checking import Check, judge
from shuffle.explaining import Explanation, explain
from shuffle.files import refuse_to_overwrite, write_whole
from shuffle.frontend import Loaded, load_program
from shuffle.frontend.nesting import room_to_recurse
from shuffle.reports import audit, audit_json, audit_markdown
from shuffle.reports.diagnostics import SourceRejected, render
from typing_rules.problems import Rejected
from typing_rules.verdict import Verdict

if TYPE_CHECKING:
    from codegen.extract import Extraction
    from shuffle.running import Result
    from shuffle.simulating import Simulation
    from shuffle.verifying import Verification

Data = str | Path | Mapping[str, Any]
LogFormat = Literal["markdown", "json", "html"]
LOG_FORMATS: Mapping[str, LogFormat] = {".md": "markdown", ".json": "json", ".html": "html"}


class AssumptionWarning(UserWarning):
    """A program is being extracted or run although it rests on a claim that is not proved."""


def load(path: str | Path, *more: str | Path) -> Program:
    """Read files, in order, as one program. Raises `Rejected` if they cannot be parsed or a name is misused."""
    return Program(load_program((path, *more)), Path((path, *more)[-1]))


class Program:
    """A program made by `load`. It is checked once, when first needed.

    Methods raise `Rejected`, whose `problems` say what is wrong and where. With `strict`, an assumption is an error.
    """

    def __init__(self, loaded: Loaded, main_file: Path) -> None:
        self._loaded = loaded
        self._main_file = main_file
        # The log and the guard against overwriting must not depend on where the process goes next.
        self._inputs = [os.path.abspath(name) for name in loaded.sources]
        self._log_names = audit.portable_names(loaded.sources, main_file)

    def __repr__(self) -> str:
        return f"<shuffle.Program {self.name}>"

    @property
    def name(self) -> str:
        """The last file's name, without its ending."""
        return self._main_file.stem

    @property
    def definitions(self) -> tuple[str, ...]:
        """The names of the definitions, in order. The last is the default entry."""
        return tuple(self._loaded.program.definitions)

    @property
    def sources(self) -> Mapping[str, str]:
        """The text of every file that was read, imports included, by the name that problems carry."""
        return dict(self._loaded.sources)

    @property
    def source_hash(self) -> str:
        """The hash that stands in the audit log and in the generated module."""
        return self._loaded.source_hash

    def check(self, *, strict: bool = False) -> Check:
        """Type errors are returned in the result, not raised."""
        return judge(self._verdict, self._loaded.sources, strict)

    def audit(self, path: str | Path | None = None, *, format: LogFormat | None = None) -> str:
        """The audit log, also written to `path` if one is given. A program with type errors has one too.

        With no `format`, the ending `.json` or `.html` picks it, and otherwise it is Markdown.
        """
        format = format or LOG_FORMATS.get(Path(path or "").suffix.lower(), "markdown")
        if format not in LOG_FORMATS.values():
            raise ValueError(f"format must be 'markdown', 'json' or 'html', not {format!r}")
        log = audit.build(self._main_file.name, self._verdict, self._loaded, self._log_names)
        if format == "html":
            from shuffle.reports import audit_html

            with self._with_sources():
                text = audit_html.render(log, self._loaded.program)
        else:
            text = audit_json.render(log) if format == "json" else audit_markdown.render(log)
        self._write(path, text)
        return text

    def explain(self, definition: str, *, passes: bool = False) -> Explanation:
        """The definition's derivation and what it compiles to; with `passes`, its steps after every pass too."""
        verdict = self._verdict
        with self._with_sources():
            return explain(verdict, definition, passes)

    def extract(self, path: str | Path | None = None, *, optimize: bool = True, strict: bool = False) -> Extraction:
        """The standalone module's `source` and `warnings`. The source is also written to `path` if one is given."""
        verdict = self._accepted(strict)
        from codegen.extract import extract

        with self._with_sources():
            extraction = extract(verdict, source_hash=self.source_hash, optimize=optimize)
        self._write(path, extraction.source)
        return extraction

    def run(
        self,
        data: Data | Sequence[Data] = (),
        *,
        entry: str | None = None,
        draws: int = 1000,
        warmup: int = 1000,
        thin: int = 1,
        chains: int = 4,
        seed: int | None = None,
        keep: str | Sequence[str] = (),
        assignments: str | Sequence[str] = (),
        optimize: bool = True,
        strict: bool = False,
    ) -> Result:
        """Run `entry`. `data` is a file, a mapping of names to values, or a list of these.

        `assignments` are `NAME=VALUE` texts, as `--set` takes them.
        """
        verdict = self._accepted(strict)
        from shuffle.running import RunOptions, run

        options = RunOptions(
            **_data_options(data, assignments),
            entry=entry,
            draws=draws,
            warmup=warmup,
            thin=thin,
            chains=chains,
            seed=seed,
            keep=_listed(keep),
            optimize=optimize,
        )
        with self._with_sources():
            return run(verdict, self.source_hash, options)

    def simulate(
        self,
        data: Data | Sequence[Data] = (),
        *,
        seed: int | None = None,
        keep: str | Sequence[str] = (),
        keep_all: bool = False,
        assignments: str | Sequence[str] = (),
    ) -> Simulation:
        """Draw every variable that `data` does not supply from the model, exactly.

        The result's `data` holds the sizes, the constants and the variables in `keep`, which by default are those
        that the last definition is conditioned on.
        """
        verdict = self._accepted(strict=False)
        from shuffle.simulating import SimulateOptions, simulate

        options = SimulateOptions(**_data_options(data, assignments), keep=_listed(keep), keep_all=keep_all, seed=seed)
        with self._with_sources():
            return simulate(verdict, self.source_hash, options)

    def verify(
        self,
        data: Data | Sequence[Data] = (),
        *,
        only: str | Sequence[str] = (),
        trials: int = 1000,
        seed: int = 0,
        assignments: str | Sequence[str] = (),
        optimize: bool = True,
        jit: bool = False,
        strict: bool = False,
    ) -> Verification:
        """Test the extracted code against the model at small sizes. Failures are returned in the result, not raised."""
        verdict = self._accepted(strict)
        from shuffle.verifying import VerifyOptions, verify

        options = VerifyOptions(
            **_data_options(data, assignments), only=_listed(only), trials=trials, seed=seed, optimize=optimize, jit=jit
        )
        with self._with_sources():
            return verify(verdict, self.source_hash, options)

    @cached_property
    def _verdict(self) -> Verdict:
        from typing_rules.checker import check_program

        with self._with_sources():
            return check_program(self._loaded.program)

    def _accepted(self, strict: bool) -> Verdict:
        check = self.check(strict=strict)
        if not check.ok:
            raise SourceRejected(check.errors, self._loaded.sources)
        for doubt in check.warnings:
            warnings.warn(render(doubt, self._loaded.sources, "warning"), AssumptionWarning, stacklevel=3)
        return self._verdict

    @contextmanager
    def _with_sources(self) -> Iterator[None]:
        try:
            with room_to_recurse():
                yield
        except Rejected as rejection:
            raise SourceRejected(rejection.problems, self._loaded.sources) from rejection.__cause__

    def _write(self, path: str | Path | None, text: str) -> None:
        if path is not None:
            refuse_to_overwrite(path, self._inputs)
            write_whole(path, text)


def _data_options(data: Data | Sequence[Data], assignments: str | Sequence[str]) -> dict[str, Any]:
    pieces = [data] if isinstance(data, str | os.PathLike | Mapping) else data
    return {
        "data_files": [piece for piece in pieces if not isinstance(piece, Mapping)],
        "data": {name: piece[name] for piece in pieces if isinstance(piece, Mapping) for name in piece},
        "assignments": _listed(assignments),
    }


def _listed(names: str | Sequence[str]) -> Sequence[str]:
    return [names] if isinstance(names, str) else names
