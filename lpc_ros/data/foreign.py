"""Files that users take for logs but that cannot be read: what each is, and what to do about it."""

from __future__ import annotations

import zipfile
from contextlib import suppress
from pathlib import Path

from lpc_ros.control.transitions import DataError

_WORKBOOK = "a spreadsheet workbook, such as Excel's; save the sheet that holds the log as CSV"
_ARCHIVE = "an archive, or a spreadsheet that is cut short; unpack it first"
_BY_FIRST_BYTES = {
    (b"version https://git-lfs", b"version https://hawser"): (
        "a Git LFS pointer, which only stands in for the data; run `git lfs pull` in its repository"
    ),
    (b"\xa3\x95\x80",): (
        "an ArduPilot DataFlash log; export each message type that you need with pymavlink, as in "
        "`mavlogdump.py --format csv --types RATE LOG.BIN > rate.csv`"
    ),
    (b"\x89HDF",): "an HDF5 file; read its arrays with h5py, and save them with numpy.savez",
    (b"\x80\x02", b"\x80\x03", b"\x80\x04\x95", b"\x80\x05\x95"): (
        "a Python pickle, which can run code when it is loaded; save its arrays with numpy.savez"
    ),
    (b"\xd0\xcf\x11\xe0",): _WORKBOOK,
    (b"\x1f\x8b", b"\xfd7zXZ", b"7z\xbc\xaf"): "a compressed archive; unpack it first",
}


def refuse_foreign(path: Path) -> None:
    """Raise a DataError if the file is of a known kind that has no reader, whatever its name says."""
    with path.open("rb") as file:
        start = file.read(32)
    kind = next((kind for marks, kind in _BY_FIRST_BYTES.items() if start.startswith(marks)), None)
    if start.startswith(b"PK\3\4"):
        names = zip_names(path)
        if "content.xml" in names or any(name.startswith("xl/") for name in names):
            kind = _WORKBOOK
        elif path.suffix.lower() != ".npz" and not any(name.endswith(".npy") for name in names):
            kind = _ARCHIVE
    if kind:
        raise DataError(f"{path}: it is {kind}")


def zip_names(path: Path) -> list[str]:
    """The members of a zip archive; none if it is damaged or something else."""
    with suppress(zipfile.BadZipFile, OSError, ValueError, NotImplementedError), zipfile.ZipFile(path) as zip:
        return zip.namelist()
    return []
