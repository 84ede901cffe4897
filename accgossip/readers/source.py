"""The one place that opens, decompresses and decodes a file."""

import codecs
import io
import os
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from accgossip.errors import InputError
from accgossip.limits import MAX_EDGES, MAX_FILE_BYTES, check_limit, check_running_count

T = TypeVar("T")
Notify = Callable[[str], None]

_CHUNK = 2**16
# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_ZIP = b"PK\x03\x04"
_PICKLE = "a Python pickle, which is never loaded since it can run code; save its content as CSV or .npy"
_BINARY_SIGNATURES = {
    rb"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook; save it as xlsx or CSV",
    rb"BZh[1-9]1AY": "compressed with bzip2; unpack it, or use gzip",
    rb"\xfd7zXZ": "compressed with xz; unpack it, or use gzip",
    rb"\x28\xb5\x2f\xfd": "compressed with zstd; unpack it, or use gzip",
    rb"\x80[\x02-\x05].*\x00|\x80[\x02-\x05][]})(c]|\([dl]p[01]\n|c[a-z_.]+\n\w+\np[01]\n": _PICKLE,
    rb"PK\x03\x04.{26}[^\x00]*data\.pkl": _PICKLE,
    rb"PK\x03\x04.{26}mimetypeapplication/vnd\.oasis": "an OpenDocument file; save it as xlsx or CSV",
    rb"PK\x03\x04.{26}[^\x00]*?\.npy": "a NumPy archive; save the one array as .npy or CSV",
    rb"PK\x03\x04": "a zip archive; unpack it",
    rb".{257}ustar": "a tar archive; unpack it",
    rb"\x93NUMPY": "a NumPy array; save it as CSV",
    rb"MATLAB 7\.3 MAT-file": "MATLAB data of version 7.3; save it again with the option -v7",
    rb"MATLAB 5\.0 MAT-file": "MATLAB data; save the one array as CSV, with writematrix",
    rb"\x89HDF": "an HDF5 file; save its table as CSV",
    rb"PAR1\x15|ARROW1\x00": "a Parquet or Arrow file; save its table as CSV",
    rb"SQLite format 3": "an SQLite database or a GeoPackage; save its table as CSV",
    rb"RD[XA][23]\n|X\n\x00\x00\x00[\x02\x03]": "R data; save its table with write.csv",
    rb"version https://git-lfs\.": "a Git LFS pointer, not the data; fetch that with 'git lfs pull'",
    rb"\x00\x00\x27\x0a\x00": "a shapefile; export its points as GeoJSON or CSV",
}
_STRAY_BYTES = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}
# Colour codes, NUL padding, the DOS end-of-file byte, zero-width spaces, and the marks of joined files.
_INVISIBLE = re.compile("\x1b\\[[0-9;]*m|[\x00\x1a\u200b\ufeff]")
_CONTROL = re.compile(rb"[\x00-\x08]")
_FENCE = re.compile(r"^```.*", re.MULTILINE)


def ignore(notice: str) -> None:
    """A `notify` that discards its notices."""


@dataclass(frozen=True)
class Reporter:
    """Makes the notices and errors about one input, each under the input's name.

    `on_notice` receives what was assumed or left out, and `on_detail` each step of the reading.
    """

    name: str
    on_notice: Notify
    on_detail: Notify | None = None

    def notify(self, message: str) -> None:
        self.on_notice(printable(f"{self.name}: {message}"))

    def explain(self, message: str) -> None:
        if self.on_detail:
            self.on_detail(printable(f"{self.name}: {message}"))

    def silenced(self) -> "Reporter":
        """The same name on errors, for a reading that is only a trial."""
        return Reporter(self.name, ignore)

    def error(self, message: str, place: str = "") -> InputError:
        return InputError(printable(f"{self.name}{', ' * bool(place)}{place}: {message}"))

    def within_memory(self, read: Callable[[], T]) -> T:
        """An input within the limits can still be too much for a process under a memory cap.

        It is no context manager, because CPython needs memory to leave a `with`, and loops if it has none.
        """
        try:
            return read()
        except MemoryError:
            pass  # This frees what was read, before the error is made.
        raise self.error("too large for the memory that this process may use")

    @contextmanager
    def parsing(self, kind: str) -> Iterator[None]:
        """Other libraries' parsers raise errors of any type on a damaged file."""
        try:
            yield
        except (InputError, MemoryError):
            raise
        except Exception as error:
            # openpyxl wraps the cause in lines that only point to the traceback.
            cause = error.__cause__ if error.__cause__ and "\n" in str(error) else error
            raise self.error(f"not valid {kind}: {str(cause)[:200] or type(cause).__name__}") from error


@dataclass(frozen=True)
class Source:
    """The bytes of a file, after decompression."""

    data: bytes
    suffix: str
    reporter: Reporter

    @property
    def is_workbook(self) -> bool:
        return self.data.startswith(_ZIP) and b"xl/workbook.xml" in self.data

    @property
    def is_npy(self) -> bool:
        return self.data.startswith(b"\x93NUMPY")

    @property
    def is_npz(self) -> bool:
        return bool(re.match(rb"PK\x03\x04.{26}[^\x00]*?\.npy", self.data[:512], re.DOTALL))

    @property
    def is_mat(self) -> bool:
        return self.data.startswith(b"MATLAB 5.0 MAT-file")

    def text(self, encoding: str | None = None) -> str:
        """The content, with every line ending as a line feed and with lines numbered as in the file."""
        for signature, kind in _BINARY_SIGNATURES.items():
            if re.match(signature, self.data[:512], re.DOTALL):
                raise self.reporter.error(f"the file is {kind}")
        text = self._decode(encoding)
        if "\r" in text:
            text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
        text = clean_text(text).replace("\x85", "\n").replace("\u2028", "\n")
        if len(re.findall("[\x01-\x08\x0e-\x19]", text[:4096])) > 2:
            raise self.reporter.error("the file is not text; if it is, name its encoding with --encoding")
        if "```" in text:
            text = _FENCE.sub("", text)
        if not text or text.isspace():
            raise self.reporter.error("the file is empty")
        return text

    def _decode(self, given: str | None) -> str:
        encoding = self._wide_encoding()
        if encoding is None and given and len(" ".encode(given)) > 1 and _CONTROL.search(self.data[:4096]):
            encoding = given  # UTF-16 in a script other than Latin can also be valid as UTF-8.
        if encoding is None:
            try:
                text = self.data.decode()
            except UnicodeDecodeError as error:
                declared = re.match(rb"<\?xml[^>]*encoding=[\"']((?!utf)[\w.-]+)", self.data, re.IGNORECASE)
                encoding = declared[1].decode() if declared else given
                if encoding is None:
                    return self._decode_western(error.start)
            else:
                self.reporter.explain("encoding UTF-8")
                return text
        self.reporter.explain(f"encoding {encoding}")
        try:
            return self.data.decode(encoding)
        except (UnicodeError, LookupError) as error:
            raise self.reporter.error(f"cannot be read as {encoding} ({error}); check --encoding") from None

    def _wide_encoding(self) -> str | None:
        for mark, encoding in _MARKS.items():
            if self.data.startswith(mark):
                return encoding
        # With no mark, UTF-16 shows in the zero half of each ASCII character.
        even, odd = self.data[:512:2], self.data[1:512:2]
        for zeros, others, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
            if zeros.count(0) > len(zeros) / 2 > 4 * others.count(0):
                return encoding
        return None

    def _decode_western(self, first_stray: int) -> str:
        """Digits and separators are the same in every code page, so a wrong guess only garbles names."""
        line = len(self.data[: first_stray + 1].splitlines())
        self.reporter.notify(
            f"line {line} is not UTF-8, so it is read as cp1252; give --encoding if names look wrong"
        )
        return self.data.decode(errors="surrogateescape").translate(_STRAY_BYTES)


def clean_text(text: str) -> str:
    """The text without the characters that its author cannot see."""
    # Looking for single characters is many times faster than the pattern.
    return _INVISIBLE.sub("", text) if any(mark in text for mark in "\x1b\x00\x1a\u200b\ufeff") else text


def printable(text: str) -> str:
    """The text with each lone surrogate, which no output can encode, written as an escape."""
    return text if text.isascii() else text.encode(errors="backslashreplace").decode()


def open_source(path: str, reporter: Reporter) -> Source:
    """Read a file, or standard input for "-", and decompress it if it is gzipped."""
    try:
        if path == "-":
            data = b"".join(_chunks(sys.stdin.buffer.read, reporter))
        else:
            with open(os.path.expanduser(path), "rb") as file:
                check_limit(os.fstat(file.fileno()).st_size, MAX_FILE_BYTES, "bytes", reporter.name)
                data = b"".join(_chunks(file.read, reporter))
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise reporter.error(f"cannot be read: {getattr(error, 'strerror', None) or error}") from None
    if data.startswith(b"\x1f\x8b"):
        data = _gunzip(data, reporter)
    return Source(data, Path(path.lower().removesuffix(".gz")).suffix, reporter)


def _chunks(read: Callable[[int], bytes], reporter: Reporter, state: str = "") -> Iterator[bytes]:
    size, lines, is_text = 0, 0, True
    while chunk := read(_CHUNK):
        size += len(chunk)
        if size > MAX_FILE_BYTES:
            raise reporter.error(f"larger{state} than the limit of {MAX_FILE_BYTES:,} bytes")
        if is_text := is_text and b"\0" not in chunk:
            lines += chunk.count(b"\n")
            check_running_count(lines, MAX_EDGES, "lines", reporter.name)
        yield chunk


def _gunzip(data: bytes, reporter: Reporter) -> bytes:
    import gzip

    with reporter.parsing("gzip"), gzip.GzipFile(fileobj=io.BytesIO(data)) as file:
        # Measure first and keep nothing, so that a file past the limit takes no memory.
        size = sum(map(len, _chunks(file.read, reporter, " after decompression")))
        reporter.explain(f"gzip, {size:,} bytes unpacked")
        file.rewind()
        return file.read(size)
