"""Work out a text file's encoding, and convert it to UTF-8."""

import codecs
import re

from wattshed.io.origin import Origin, quoted

#: UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_ENCODING_BY_BYTE_ORDER_MARK = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
#: Control bytes that text does not use. A file with more than 1% of them at its start is binary.
_BINARY_BYTE = re.compile(rb"[\x01-\x08\x0e-\x19]")
_BINARY_SAMPLE_BYTES = 2000
_MAX_BINARY_BYTES = 20
_UTF16_SAMPLE_BYTES = 400
#: Python's "surrogateescape" decodes a byte that is not UTF-8 as U+DC00 plus that byte. This table turns each
#: of those into the byte's Windows-1252 character, so a file that mixes the two encodings reads correctly.
_ESCAPED_BYTE_TO_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)
}


def as_utf8(origin: Origin, data: bytes) -> bytes:
    """Text in any usual encoding, as valid UTF-8 with no byte-order mark.

    A byte-order mark decides the encoding, or else ``--encoding``, or else the bytes themselves.
    """
    if data.startswith(codecs.BOM_UTF8):
        data = data[len(codecs.BOM_UTF8) :]
    elif encoding := _marked_encoding(data) or origin.options.encoding or _unmarked_utf16(data):
        try:
            return data.decode(encoding).lstrip("\ufeff").encode()
        except LookupError:
            raise origin.error(f"--encoding: unknown encoding {quoted(encoding)}") from None
        except UnicodeError:
            raise origin.unrecognised(f"it is not valid {encoding} text; --encoding states another") from None
    if len(_BINARY_BYTE.findall(data[:_BINARY_SAMPLE_BYTES])) > _MAX_BINARY_BYTES:
        raise origin.unrecognised("it is not text, a zip or an xlsx workbook")
    try:
        if not data.isascii():
            data.decode()
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        origin.warn("the text is not UTF-8, and is taken as Windows-1252; --encoding states another", line)
        return data.decode(errors="surrogateescape").translate(_ESCAPED_BYTE_TO_WINDOWS_1252).encode()
    return data


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _ENCODING_BY_BYTE_ORDER_MARK.items():
        if data.startswith(mark):
            return encoding
    return None


def _unmarked_utf16(data: bytes) -> str | None:
    """The encoding of UTF-16 text that has no byte-order mark, or None if the data is not that.

    Latin text in UTF-16 has a zero in nearly every even byte and hardly any odd byte, or the reverse.
    """
    sample = data[:_UTF16_SAMPLE_BYTES]
    even_zeros, odd_zeros = sample[::2].count(0), sample[1::2].count(0)
    if max(even_zeros, odd_zeros) > len(sample) / 3 and min(even_zeros, odd_zeros) < len(sample) / 20:
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    return None
