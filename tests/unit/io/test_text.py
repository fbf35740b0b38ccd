"""Bytes to text."""

import pytest

from spinfilter import InputError
from spinfilter._data.text import decode

TABLE = "t;Größe (µT);angle\r\n" + "".join(f"{k};{k * 1.5:+.1e};{k - 20}°\r\n" for k in range(300))


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_a_table_that_is_nothing_like_prose_is_decoded(encoding):
    assert decode(TABLE.encode(encoding)).text == TABLE


def test_another_code_page_keeps_its_ascii_and_its_names_need_the_encoding():
    data = "試験、その一\nt,x\n0,1\n".encode("cp932")
    assert decode(data).text.endswith("\nt,x\n0,1\n")
    assert decode(data, "cp932").text.startswith("試験、")


@pytest.mark.parametrize("encoding, cause", [("utf-8", "cannot be decoded"), ("utf-9", "unknown")])
def test_a_wrong_encoding_is_refused(encoding, cause):
    with pytest.raises(InputError, match=cause):
        decode(TABLE.encode("cp1252"), encoding)
