"""Works out the encoding of text that people and their programs have saved."""

import codecs

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WESTERN = "cp1252"
_LEGACY = [_WESTERN, "cp1250", "cp1251", "gb18030", "cp932", "cp949", "cp950"]  # Windows' usual code pages


# A codec error handler that reads a stray byte as Western text, as an old editor leaves in UTF-8.
STRAY_BYTES = "packtwin.stray_bytes"


def _read_stray_bytes(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode(_WESTERN, errors="replace"), error.end


codecs.register_error(STRAY_BYTES, _read_stray_bytes)


def decode_text(data: bytes) -> str:
    """The text of a small file, without its byte-order mark and with `\\n` for every line end."""
    text = data.decode(detect_encoding(data), errors=STRAY_BYTES).lstrip("\ufeff")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def detect_encoding(head: bytes) -> str:
    """The codec of a file that starts with `head`, which may end in the middle of a character."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    # Unmarked UTF-16 shows in its ASCII characters, which each have one zero byte.
    even_zeros, odd_zeros = head[0::2].count(0), head[1::2].count(0)
    if max(even_zeros, odd_zeros) > len(head) / 8 > min(even_zeros, odd_zeros):
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    as_utf8 = codecs.getincrementaldecoder("utf-8")(errors="replace").decode(head)
    broken = as_utf8.count("\ufffd")
    sound = len(as_utf8) - len(as_utf8.encode("ascii", errors="ignore")) - broken
    return "utf-8" if sound >= 3 * broken else _legacy_code_page(head)


def _legacy_code_page(head: bytes) -> str:
    lines = b"\n".join(line for line in head.splitlines() if not line.isascii())
    # Western text has a lone ° or ü among ASCII, too little for statistics; other scripts come in runs.
    if not any(min(run) > 127 for run in zip(lines, lines[1:], lines[2:], strict=False)):
        return _WESTERN

    from charset_normalizer import from_bytes  # slow to import, and seldom needed

    best = from_bytes(lines, cp_isolation=_LEGACY).best()
    return best.encoding if best else _WESTERN
