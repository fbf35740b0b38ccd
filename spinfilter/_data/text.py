"""The one place where bytes become text."""

from typing import NamedTuple

from .errors import InputError

# Offered every code page, the detector misreads most tables: digits say nothing of a language.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "latin_1"]
# By default it rejects a decoding that is over 0.2 unlike prose, as a table of numbers can be.
_MAX_MESS = 100.0


class Decoded(NamedTuple):
    text: str
    encoding: str


def decode(data: bytes | str, encoding: str | None = None) -> Decoded:
    """Return the text, with no byte-order mark, and the encoding that was given or detected."""
    from charset_normalizer import from_bytes

    if isinstance(data, str):
        return Decoded(data.removeprefix("\ufeff"), "utf_8")
    if encoding is None:
        best = from_bytes(
            data, cp_isolation=_ENCODINGS, threshold=_MAX_MESS, preemptive_behaviour=False
        ).best()
        if best is None:
            raise InputError("it is not text in any known encoding")
        return Decoded(str(best).removeprefix("\ufeff"), best.encoding)
    try:
        return Decoded(data.decode(encoding).removeprefix("\ufeff"), encoding)
    except LookupError:
        raise InputError(f"encoding {encoding!r} is unknown") from None
    except ValueError as error:
        raise InputError(f"it cannot be decoded ({error}); check the encoding") from None
