"""From bytes to text."""

import codecs
import io
import re
from typing import BinaryIO

import charset_normalizer

from jaxbounds.workflow.reading import code_pages

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WESTERN = "jaxbounds.cp1252"


def _as_western(error: UnicodeError) -> tuple[str, int]:
    """Read a stray byte as Windows-1252, so that files pasted together still agree."""
    assert isinstance(error, UnicodeDecodeError)
    byte = error.object[error.start : error.start + 1]
    return byte.decode("cp1252", "ignore") or byte.decode("latin-1"), error.start + 1


codecs.register_error(_WESTERN, _as_western)


def _first_foreign_block(stream: BinaryIO) -> bytes | None:
    decoder = codecs.getincrementaldecoder("utf-8")()
    while block := stream.read(1 << 20) + stream.readline(1 << 20):
        if block.isascii():
            continue
        try:
            decoder.decode(block, final=len(block) < 1 << 20)
        except UnicodeDecodeError:
            return block
    return None


def _likeliest(block: bytes) -> str:
    """The code page that a detector prefers, of the common ones that make words of the block."""
    cells = re.findall(rb"[^,;\t\r\n\"]*[\x80-\xff][^,;\t\r\n\"]*", block[: 1 << 18])
    words = list(dict.fromkeys(cells))[:200]
    pages = list(code_pages.readings(words))
    # Western text has its accents one or two at a time, which is too little for a detector.
    if "cp1252" in pages or not re.search(
        rb"[\x80-\xff]{4}" if not pages else rb"[\x80-\xff]{2}", block
    ):
        return "cp1252"
    guess = charset_normalizer.from_bytes(b" ".join(words), cp_isolation=pages or None).best()
    return guess.encoding if guess else (pages or ["cp1252"])[0]


def _detect(stream: BinaryIO, notes: list[str]) -> tuple[str, str]:
    head = stream.read(4096)
    stream.seek(0)
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name, "strict"
    even = head[::2].count(0)
    odd = head[1::2].count(0)
    if max(even, odd) > len(head) / 8 > 4 * min(even, odd):
        return ("utf-16-be" if even > odd else "utf-16-le"), "strict"
    if len(re.findall(rb"[\x00-\x08\x0e-\x19]", head)) > 2 + len(head) / 20:
        raise ValueError("the file is not text, Excel, Parquet, Stata, SAS or SPSS; save it as CSV")
    block = _first_foreign_block(stream)
    if block is None:
        return "utf-8-sig", "strict"
    name = _likeliest(block)
    notes.append(
        f"The file is not UTF-8 and was read as {name}. If labels look wrong, give --encoding."
    )
    return ("utf-8-sig", _WESTERN) if name == "cp1252" else (name, "strict")


def as_text(stream: BinaryIO, encoding: str | None, notes: list[str]) -> io.TextIOWrapper:
    """The seekable `stream` as text, in `encoding` or else the one that it seems to have."""
    name, errors = (encoding, "strict") if encoding else _detect(stream, notes)
    stream.seek(0)
    try:
        return io.TextIOWrapper(stream, name, errors)
    except LookupError:
        raise ValueError(f"--encoding {encoding!r} is not a known text encoding") from None
