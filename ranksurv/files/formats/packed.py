"""Files that are packed with gzip, bzip2 or xz."""

import bz2
import gzip
import lzma
import re
import zlib
from pathlib import Path
from types import ModuleType

from ranksurv.core.errors import InputError
from ranksurv.files.limits import LIMITS

PACKERS = {rb"\x1f\x8b": gzip, rb"BZh\d1AY": bz2, rb"\xfd7zXZ": lzma}


def _packer(path: Path) -> ModuleType | None:
    with path.open("rb") as file:
        head = file.read(10)
    return next((each for start, each in PACKERS.items() if re.match(start, head)), None)


def first_bytes(path: Path, size: int) -> bytes:
    """Give so many bytes of a file, unpacked if it is packed."""
    packer = _packer(path)
    try:
        with packer.open(path) if packer else path.open("rb") as file:
            return file.read(size)
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"It is packed, but damaged or cut off ({error}).") from None


def unpacked(path: Path) -> bytes:
    """Give all the bytes of a file, unless it unpacks to more than the limit."""
    size = path.stat().st_size
    most = max(LIMITS["bytes when unpacked"], size)
    # A read sets aside as much memory as it asks for.
    if len(data := first_bytes(path, most + 1 if _packer(path) else size)) > most:
        raise InputError(f"It unpacks to over {most:,} bytes. Keep only what the analysis needs.")
    return data
