"""Every series in a folder, an archive or a file."""

import tarfile
import zipfile
from pathlib import Path

from ictus.core.errors import InputError
from ictus.io.scanner.bruker import read_bruker
from ictus.io.scanner.dicom import read_dicom
from ictus.io.scanner.series import ScannerSeries
from ictus.io.scanner.varian import read_varian
from ictus.io.visits import natural_order

_MOST_UNPACKED_BYTES = 50e9
_TARS = (".tar", ".tar.gz", ".tgz", ".tar.xz", ".tar.bz2")


def read_source(source: Path, scratch: Path) -> list[ScannerSeries]:
    """In the order of their numbers."""
    if not source.exists():
        raise InputError(source, "no such file or folder", "Give the scanner's folder")
    root = (
        _unpacked(source, scratch / "unpacked")
        if source.name.lower().endswith((".zip", *_TARS))
        else source
    )
    files = (
        [root]
        if root.is_file()
        else sorted(p for p in root.rglob("*") if p.is_file() and p.name[0] != ".")
    )
    # ParaVision may keep a DICOM export beside its own image.
    reconstructions = {path.parent for path in files if path.name == "2dseq"}
    exported = [path for path in files if not reconstructions & set(path.parents)]
    (scratch / "series").mkdir()
    found = [
        *read_dicom(exported, scratch / "series"),
        *read_bruker(files, scratch / "series"),
        *read_varian(files, scratch / "series"),
    ]
    if not found:
        raise InputError(
            source, "holds no DICOM image, Bruker 2dseq or Varian .fdf", "Give the scanner's folder"
        )
    order = natural_order([series.number for series in found])
    return sorted(found, key=lambda series: order.index(series.number))


def _unpacked(archive: Path, folder: Path) -> Path:
    def require_room(size: int) -> None:
        if size > _MOST_UNPACKED_BYTES:
            raise InputError(archive, f"unpacks to {size / 1e9:.0f} GB", "Unpack it yourself")

    try:
        if archive.suffix.lower() == ".zip":
            with zipfile.ZipFile(archive) as packed:
                require_room(sum(member.file_size for member in packed.infolist()))
                packed.extractall(folder)
        else:
            with tarfile.open(archive) as bundle:
                require_room(sum(member.size for member in bundle))
                bundle.extractall(folder, filter="data")
    except (zipfile.BadZipFile, tarfile.TarError, EOFError) as error:
        raise InputError(
            archive, "is a damaged archive", "Copy it again, or unpack it yourself"
        ) from error
    return folder
