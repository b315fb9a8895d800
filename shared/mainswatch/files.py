"""The bytes of a user's file, unpacked and within limits."""

import gzip
import io
import zipfile
import zlib
from pathlib import Path
from typing import IO

from mainswatch.errors import InputError

MB = 1 << 20
MAX_EXPANSION = 200  # Readings pack 3 to 30 times; a decompression bomb a thousand times.
_ALWAYS_UNPACKED = 16 * MB
_GZIP, ZIP = b"\x1f\x8b", b"PK\x03\x04"
_OTHER_ARCHIVES = (b"BZh91AY", b"\xfd7zXZ", b"7z\xbc\xaf", b"Rar!\x1a", b"\x28\xb5\x2f\xfd")
ARCHIVE_FAULTS = (OSError, EOFError, ValueError, RuntimeError, zlib.error, zipfile.BadZipFile)


def read_file(path: str | Path, limit_bytes: int) -> bytes:
    """Return a file's content. A gzip file, or a zip of one file, is known by its content and unpacked."""
    try:
        with Path(path).open("rb") as file:
            too_large = Path(path).stat().st_size > limit_bytes
            data = b"" if too_large else _read_up_to(file, limit_bytes)  # a pipe has no size
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}. Check the path.") from None
    if too_large or len(data) > limit_bytes:
        raise _too_large(path, limit_bytes)
    if data.startswith(_OTHER_ARCHIVES):
        raise InputError(f"{path}: an archive that is neither gzip nor zip. Unpack it first.")
    try:
        return _unpacked(path, data, _unpacking_limit(len(data), limit_bytes))
    except InputError:
        raise
    except ARCHIVE_FAULTS as error:
        raise InputError(f"{path}: the archive is damaged or cut short ({error}). Copy it again.") from None


def require_within(path: Path, limit_bytes: int) -> None:
    """Apply the limits of `read_file` to a file, plain or zipped, that another library will read."""
    if (size := path.stat().st_size) > limit_bytes:
        raise _too_large(path, limit_bytes)
    if path.suffix.lower() == ".zip":
        with zipfile.ZipFile(path) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        if unpacked > (most := _unpacking_limit(size, limit_bytes)):
            raise _unpacks_too_far(path, most)


def _unpacking_limit(packed_bytes: int, limit_bytes: int) -> int:
    return min(limit_bytes, max(_ALWAYS_UNPACKED, MAX_EXPANSION * packed_bytes))


def _too_large(path: str | Path, limit_bytes: int) -> InputError:
    return InputError(f"{path}: larger than the limit of {limit_bytes // MB} MB. Give a smaller file.")


def _unpacks_too_far(path: str | Path, limit_bytes: int) -> InputError:
    return InputError(
        f"{path}: unpacks to more than {limit_bytes // MB} MB, the limit for an archive of its size. "
        "Unpack it yourself, or give a smaller file."
    )


def _unpacked(path: str | Path, data: bytes, limit_bytes: int) -> bytes:
    if data.startswith(_GZIP):
        with gzip.open(io.BytesIO(data)) as stream:
            data = _read_up_to(stream, limit_bytes)
        size = len(data)
    elif data.startswith(ZIP):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = [m for m in archive.infolist() if m.file_size and "__MACOSX" not in m.filename]
            size = sum(member.file_size for member in members)  # zipfile reads no more than is declared
            if len(members) == 1 and size <= limit_bytes:
                with archive.open(members[0]) as member:
                    data = _read_up_to(member, limit_bytes)
    else:
        return data
    if size > limit_bytes:
        raise _unpacks_too_far(path, limit_bytes)
    return data


def _read_up_to(stream: IO[bytes] | gzip.GzipFile, limit_bytes: int) -> bytes:
    content = io.BytesIO()
    while content.tell() <= limit_bytes and (block := stream.read(MB)):
        content.write(block)
    return content.getvalue()
