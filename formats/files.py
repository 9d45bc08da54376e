"""Opening, decoding and safely replacing files."""

import codecs
import logging
import os
import re
import stat
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import lru_cache
from pathlib import Path

from ringtrue.common.errors import InputError

log = logging.getLogger(__name__)
_ENCODING: ContextVar[str | None] = ContextVar("encoding", default=None)
_FOREIGN_WORD = re.compile(r"[^\0-\x7fµ°±²\xa0][^\s,;]*")  # those few signs come with units
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_FOREIGN = {
    b"version https://git-lfs": "a Git LFS pointer, not the data; fetch that with `git lfs pull`",
    b"Octave-1-": "in Octave's own binary format; save it with -v7",
    b"\x1f\x8b": "packed with gzip; unpack it first",
    b"BZh": "packed with bzip2; unpack it first",
    b"\xfd7zXZ": "packed with xz; unpack it first",
    b"7z\xbc\xaf": "a 7-Zip archive; unpack it first",
    b"\x80\x04\x95": "a Python pickle, which is not safe to load; save it with numpy.save",
    b"\x80\x05\x95": "a Python pickle, which is not safe to load; save it with numpy.save",
    b"PAR1": "a Parquet file; save the table as CSV",
    b"TDSm": "a LabVIEW TDMS file; save it as HDF5 or NPY",
    b"CDF\x01": "a classic NetCDF file; save it as NetCDF-4",
}


def refuse_foreign(path: Path, head: bytes) -> None:
    """Names a sound file of a kind that is not read here."""
    for signature, what in _FOREIGN.items():
        if head.startswith(signature):
            raise InputError(f"{path}: this is {what}")
    # Its header is 40 cards that begin with C, in EBCDIC or in ASCII.
    cards = len(head) > 400 and head[:401:80] in (b"\xc3" * 6, b"C" * 6) and b"\n" not in head
    if cards or path.suffix.lower() in (".sgy", ".segy"):
        raise InputError(
            f"{path}: this is SEG-Y; read it with segyio, and save an array [transmitter, "
            "receiver, sample] as NPY"
        )


def read_head(path: Path, count: int) -> bytes:
    """The first bytes of a file that exists, is readable and is not empty."""
    try:
        if not stat.S_ISREG(path.stat().st_mode):
            raise InputError(f"{path}: not a regular file")
        with path.open("rb") as file:
            head = file.read(count)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error
    if not head:
        raise InputError(f"{path}: the file is empty")
    return head


def check_size(what: str, size_bytes: float, limit_bytes: float) -> None:
    if size_bytes > limit_bytes:
        raise InputError(
            f"{what} is {size_bytes / 1e6:,.0f} MB, over the limit of {limit_bytes / 1e6:,.0f} MB"
        )


@contextmanager
def text_encoding(name: str | None) -> Iterator[None]:
    """Within it, text that is not Unicode is read in this encoding."""
    try:
        b"a ".decode(name or "ascii", "ignore")
    except LookupError:
        raise InputError(f"{name!r} is no known encoding; try cp1251, gbk or cp949") from None
    token = _ENCODING.set(name or _ENCODING.get())
    try:
        yield
    finally:
        _ENCODING.reset(token)


@lru_cache(maxsize=64)
def _say_guess_once(path: Path, word: str) -> None:
    log.warning(
        "%s is not UTF-8, so cp1252 was guessed; if %r is garbled, give --encoding, such as "
        "cp1251, gbk or cp949",
        path,
        word,
    )


def read_text(path: Path, limit_bytes: float) -> str:
    """Text in Unicode, or else in the stated encoding or cp1252, with its line ends made "\\n"."""
    if path.is_file() and path.stat().st_size == 0:
        return ""
    head = read_head(path, 512)
    refuse_foreign(path, head)
    check_size(str(path), path.stat().st_size, limit_bytes)
    encodings = [name for mark, name in _BYTE_ORDER_MARKS if head.startswith(mark)][:1]
    if not encodings and head.count(0) > len(head) // 3:
        encodings = ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
    data, stated = path.read_bytes(), _ENCODING.get()
    # Short words in a two-byte code can be valid UTF-8 by chance, so such a code goes first.
    is_two_byte = len(b"\xb0\xa1".decode(stated or "cp1252", "replace")) == 1
    for encoding in encodings or ["utf-8", stated or "cp1252"][:: -1 if is_two_byte else 1]:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            if (encoding, stated) == ("cp1252", None) and (word := _FOREIGN_WORD.search(text)):
                _say_guess_once(path, word[0][:20])
            return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")
    raise InputError(
        f"{path}: not text in UTF-8, UTF-16 or {stated or 'cp1252'}, nor a format that is read "
        "here; for other text, give --encoding"
    )


def sync(path: Path) -> None:
    """Force a file's contents, or a directory's entries, onto the disk."""
    is_posix = hasattr(os, "O_DIRECTORY")
    if path.is_dir() and not is_posix:
        return  # Windows cannot open a directory, and syncs only a file that is open for writing
    descriptor = os.open(path, os.O_RDONLY if is_posix else os.O_RDWR)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields a place to write. The file is then replaced whole and durably, or not at all."""
    path = path.resolve()
    with tempfile.TemporaryDirectory(prefix=".writing-", dir=path.parent) as folder:
        draft = Path(folder) / path.name
        yield draft
        sync(draft)
        draft.replace(path)
    sync(path.parent)


@contextmanager
def writing_output(path: Path) -> Iterator[Path]:
    """Like `replacing`, for a path that the user chose and can put right."""
    try:
        with replacing(path) as draft:
            yield draft
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error
