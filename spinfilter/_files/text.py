"""From a file in any common encoding to numbered lines, a block at a time."""

import codecs
import io
import re
from collections.abc import Iterator
from typing import IO, Any

from .._base.errors import InputError, LimitError

MAX_LINES = 10_000_000
MAX_LINE_LENGTH = 100_000
_MOST_JSON = 300_000_000  # characters, which take ten times as many bytes once parsed
_BLOCK = 1 << 20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_GZIP = b"\x1f\x8b"
_CODE_PAGES = [f"cp{page}" for page in (1252, 1250, 1251, *range(1253, 1259), 874, 932, 936, 949)]
_UNDECODED = re.compile("[\udc80-\udcff]")
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\x1a]")


class Fault(InputError):
    """A fault at a known place. The reader adds the name of the file."""

    def __init__(self, line: int, cause: str, column: str | None = None) -> None:
        super().__init__(f"line {line}" + (f", column {column!r}" if column else "") + f": {cause}")


def check_line_count(stream: IO[Any]) -> None:
    """Refuse a file that is too long before any of it is parsed, if it can be read twice."""
    if not (isinstance(stream, io.IOBase) and stream.seekable()) or isinstance(
        stream, io.TextIOWrapper
    ):
        return
    start, feeds, returns = stream.tell(), 0, 0
    if stream.seek(0, io.SEEK_END) - start > MAX_LINES:
        stream.seek(start)
        while block := stream.read(_BLOCK):
            data = block.encode("utf-8", "replace") if isinstance(block, str) else block
            feeds, returns = feeds + data.count(b"\n"), returns + data.count(b"\r")
            if max(feeds, returns) > MAX_LINES:
                raise _too_many_lines()
    stream.seek(start)


def _too_many_lines() -> LimitError:
    return LimitError(f"it is past the limit of {MAX_LINES} lines; split it")


class Lines:
    def __init__(self, stream: IO[Any], encoding: str | None) -> None:
        self._stream, self._encoding = stream, encoding
        self.start = stream.read(_BLOCK)
        self.guessed_code_page: str | None = None

    def __iter__(self) -> Iterator[tuple[int, str]]:
        newlines = io.IncrementalNewlineDecoder(None, translate=True)
        count, unfinished = 0, ""
        for text in self._blocks():
            *lines, unfinished = (unfinished + newlines.decode(text)).split("\n")
            suspect = "\0" in text or max(map(len, [*lines, unfinished])) > MAX_LINE_LENGTH
            for offset, line in enumerate([*lines, unfinished] if suspect else [], count + 1):
                if len(line) > MAX_LINE_LENGTH:
                    raise LimitError(
                        f"line {offset} is past the limit of {MAX_LINE_LENGTH} characters"
                    )
                if "\0" in line:
                    raise Fault(offset, "it holds NUL bytes, so this is not a text table")
            if count + len(lines) > MAX_LINES:
                raise _too_many_lines()
            yield from enumerate(self._cleaned(lines), count + 1)
            count += len(lines)

    def first_text(self) -> str:
        """The beginning of the file, roughly decoded."""
        start = self.start[:4096]
        text = start if isinstance(start, str) else start.decode("ascii", "ignore")
        return str(text.replace("\0", "").lstrip("\ufeff"))

    def whole_text(self) -> str:
        blocks, size = [], 0
        for block in self._blocks():
            blocks.append(block)
            if (size := size + len(block)) > _MOST_JSON:
                raise LimitError(f"it is past the limit of {_MOST_JSON} characters; split it")
        return "".join(blocks).lstrip("\ufeff")

    def _blocks(self) -> Iterator[str]:
        block = self.start
        decoder = None if isinstance(block, str) else self._decoder(block)
        try:
            while block:
                yield block if decoder is None else decoder.decode(block)
                block = self._stream.read(_BLOCK)
            yield ("" if decoder is None else decoder.decode(b"", final=True)) + "\n"
        except UnicodeError as error:
            raise InputError(f"it cannot be decoded ({error}); check the encoding") from None

    def _decoder(self, start: bytes) -> codecs.IncrementalDecoder:
        if start.startswith(_GZIP):
            raise InputError("it is compressed with gzip, not a text table; unpack it first")
        name = next((name for mark, name in _MARKS if start.startswith(mark)), self._encoding)
        if name is None:
            # With no byte-order mark, UTF-16 shows in the high bytes of its ASCII characters.
            even, odd = (start[i:4096:2].count(0) > len(start[:4096]) / 4 for i in (0, 1))
            name = "utf-8" if even == odd else "utf-16-be" if even else "utf-16-le"
        try:
            b"abcd".decode(name, "ignore")
        except (LookupError, ValueError):
            raise InputError(f"encoding {name!r} is unknown") from None
        lenient = name == "utf-8" and self._encoding is None
        return codecs.getincrementaldecoder(name)("surrogateescape" if lenient else "strict")

    def _cleaned(self, lines: list[str]) -> list[str]:
        text = "\n".join(lines)
        if text.isascii() and "\x1a" not in text:
            return lines
        foreign = [i for i, line in enumerate(lines) if _UNDECODED.search(line)]
        raw = [lines[i].encode("utf-8", "surrogateescape") for i in foreign]
        if raw and self.guessed_code_page is None:
            stray = len(_UNDECODED.findall(text))
            if len(text) - len(text.encode("ascii", "ignore")) > 3 * stray:
                self.guessed_code_page = "utf-8"  # with a few damaged bytes
            else:
                self.guessed_code_page = _code_page(b"\n".join(raw[:200]))
        for i, line in zip(foreign, raw, strict=True):
            lines[i] = line.decode(self.guessed_code_page or "cp1252", "replace")
        return [_INVISIBLE.sub("", line) for line in lines]


def _code_page(sample: bytes) -> str:
    """Only names depend on this guess: digits are the same in every code page."""
    # An accent here and there fits many pages equally, and the Western one is the likeliest.
    if not re.search(rb"[\x80-\xff]{3}", sample):
        return "cp1252"
    from charset_normalizer import from_bytes

    words = re.findall(rb"[^\s,;]*[\x80-\xff][^\s,;]*", sample)
    best = from_bytes(b" ".join(words), cp_isolation=_CODE_PAGES).best()
    return "cp1252" if best is None else best.encoding
