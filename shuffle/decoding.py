"""Bytes to text, as editors and spreadsheets save them."""

import codecs

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class NotText(ValueError):
    def __init__(self, wanted: str, line: int = 0) -> None:
        super().__init__(wanted, line)
        self.wanted, self.line = wanted, line


def decode(content: bytes) -> str:
    """The text with no byte-order mark and with "\\n" line ends. A legacy code page is refused, never guessed."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in content[:2]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        line = len((content[: error.start] + b".").splitlines()) if encoding == "utf-8" else 0
        raise NotText(f"{encoding.upper()} text", line) from None
    if "\0" in text:
        raise NotText("a text file")
    return text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
