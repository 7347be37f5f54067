"""How a generated module describes its model's names, and the errors that it raises."""

from typing import Any, NamedTuple


class DataError(ValueError):
    """The data does not fit the model. `name` is the size, constant or variable at fault, where there is one."""

    def __init__(self, message: str, name: str = "") -> None:
        super().__init__(message)
        self.name = name


class RunError(RuntimeError):
    """A definition cannot be run. `file` and `line` locate its source, where they are known."""

    def __init__(self, message: str, file: str = "", line: int = 0) -> None:
        super().__init__(message)
        self.file, self.line = file, line


class Domain(NamedTuple):
    size: int | None = None  # None where the data gives it
    labels: tuple[str, ...] = ()


class Field(NamedTuple):
    """A constant or a variable."""

    sort: str  # "finite", "Count", "Real", "Positive", "Unit" or "Simplex"
    domain: str = ""  # of a finite value ("Bool" is a domain), or of a simplex's components
    axes: tuple[str, ...] = ()
    random: bool = True
    default: Any = None
