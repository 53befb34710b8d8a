"""Text as people save it: any common encoding, JSON sidecars, and lists of numbers."""

import codecs
import json
import re
import unicodedata
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ictus.core.errors import InputError
from ictus.core.image import Array

MAX_TEXT_BYTES = 200_000_000
# A UTF-8 letter, or more accented letters in a row than any Latin-1 language has.
_NOT_LATIN = re.compile(rb"[\xc3-\xc5][\x80-\x9f\xa1-\xbf]|[\x80-\xff]{4}")
_STAND_INS = {b"annex/objects/": "datalad get", b"//git-lfs": "git lfs pull"}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def require_content(path: Path) -> None:
    """Data sets under version control hold stand-ins for the files that were not fetched."""
    if path.is_symlink() and not path.exists():
        raise InputError(
            path,
            "is a link whose content is missing",
            "In a DataLad data set, run `datalad get` on it",
        )
    if path.is_file() and path.stat().st_size < 400:
        with suppress(OSError):
            content = path.read_bytes()
            for mark, fetch in _STAND_INS.items():
                if mark in content[:80]:
                    raise InputError(
                        path, "is a pointer whose content is missing", f"Run `{fetch}`"
                    )


def read_bytes(path: Path) -> bytes:
    require_content(path)
    try:
        if path.stat().st_size > MAX_TEXT_BYTES:
            raise InputError(path, "is too large", f"The limit is {MAX_TEXT_BYTES:,} bytes")
        return path.read_bytes()
    except OSError as error:
        raise InputError(path, f"cannot be read ({error.strerror})", "Check the path") from error


def read_text(path: Path) -> str:
    """UTF-8, UTF-16 or UTF-32, else Windows Latin-1; with plain line ends and spaces."""
    content = read_bytes(path)
    encodings = [name for mark, name in _MARKS if content.startswith(mark)][:1]
    if not encodings and b"\0" in content[:200]:
        encodings = ["utf-16-le" if b"\0" in content[1:200:2] else "utf-16-be"]
    for encoding in encodings or ["utf-8", "cp1252", "latin-1"]:
        try:
            text = content.decode(encoding)
        except UnicodeError:
            continue
        if encoding in ("cp1252", "latin-1") and _NOT_LATIN.search(content):
            raise InputError(
                path, "mixes encodings, or is in one that cannot be told", "Save it as UTF-8"
            )
        if "\0" not in text:
            text = re.sub("\r\n?", "\n", text.replace("\ufeff", "")).rstrip("\x1a")
            return unicodedata.normalize("NFC", text).replace("\xa0", " ")
    raise InputError(path, "is not text", "Save it as UTF-8")


def read_json(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise InputError(
            path, f"is not JSON (line {error.lineno}: {error.msg})", "Mend that line"
        ) from error
    if not isinstance(content, dict):
        raise InputError(path, "holds no JSON object", 'Write it as {"Key": value}')
    return content


def read_numbers(path: Path) -> Array:
    """A block of numbers, parted by spaces, commas or semicolons; always two-dimensional."""
    rows = []
    for number, line in enumerate(read_text(path).replace("\u2212", "-").splitlines(), 1):
        line = line.split("#")[0].replace('"', " ").strip(" \t,;")
        words = re.split(r"[\s;]+", line)
        # Commas are decimal only inside numbers that something else keeps apart.
        decimal = len(words) > 1 and all(
            re.fullmatch(r"[-+]?\d+(,\d+)?([eE][-+]?\d+)?", w) for w in words
        )
        words = [w.replace(",", ".") for w in words] if decimal else re.split(r"[\s;,]+", line)
        try:
            rows += [[float(word) for word in words]] if line else []
        except ValueError as error:
            raise InputError(path, f"line {number} is not all numbers", "Mend that line") from error
    if len({len(row) for row in rows}) != 1:
        found = "has rows of unequal length" if rows else "is empty"
        raise InputError(path, found, "Give a full block of numbers")
    return np.array(rows)


def beside(image: Path, suffix: str) -> Path:
    """The file with the same stem as an image: `dwi.nii.gz` and `.bval` give `dwi.bval`."""
    return image.with_name(re.sub(r"(?i)\.(nii|hdr|img|mgz|mgh)(\.gz)?$", "", image.name) + suffix)


def sidecar_value(sidecar: dict[str, Any], key: str) -> Any:
    """A field, whatever the case of its name; None if it is absent, empty or n/a."""
    value = next((v for k, v in sidecar.items() if k.strip().lower() == key.lower()), None)
    if isinstance(value, str):
        return None if value.strip().lower() in ("", "n/a", "na", "none") else value.strip()
    return value
