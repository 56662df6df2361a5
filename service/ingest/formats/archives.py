"""Takes a file out of gzip and zip, within the limit on unpacked bytes."""

import errno
import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from estimators.core.phrasing import listing
from service.errors import TooLarge, UnreadableFile
from service.ingest.formats.detection import Format, binary_format, choose_by_name, damaged, no_rows, unsupported
from service.ingest.options import ReadLimits, size_name

MOST_LAYERS = 3
LARGEST_DIRECTORY = 8 * 2**20
PIECE = 2**20
SYSTEM_FILE = re.compile(r"(^|/)(__MACOSX/|\.[^/]*$|~\$|Thumbs\.db$|desktop\.ini$)|/$")
DOCUMENTATION = re.compile(r"(^|/)(read_?me|licen[cs]e)[^/]*$|\.(pdf|docx?|md|html?)$", re.IGNORECASE)
TABLE = re.compile(r"\.(csv|tsv|txt|xlsx?|ods|dta|sav|parquet|(geo)?json|gpkg|km[lz])$", re.IGNORECASE)
PICTURE = re.compile(r"\.(png|jpe?g|gif|bmp|tiff?|dae|xsl)$", re.IGNORECASE)
# zipfile bounds what one read unpacks for these two methods only.
SAFE_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
DAMAGE = (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError, ValueError, OverflowError)


@dataclass(frozen=True)
class UnpackedFile:
    """A file that is no longer in an archive.

    `size` counts a workbook's parts unpacked. `sheet` is the user's choice, unless it has picked a zipped file.
    """

    path: Path
    format: Format
    size: int
    sheet: str | None
    notes: tuple[str, ...] = ()


def unpack(source: Path, scratch: Path, sheet: str | None, limits: ReadLimits) -> UnpackedFile:
    """Unpack any layers of gzip and zip into the folder `scratch`, and return the file inside."""
    file = UnpackedFile(source, binary_format(source), source.stat().st_size, sheet)
    for layer in range(MOST_LAYERS + 1):
        limits.check_bytes(file.size)
        if file.format not in ("gzip", "zip"):
            return file
        open_layer = _from_gzip if file.format == "gzip" else _from_zip
        try:
            file = open_layer(file, scratch / f"layer-{layer}", limits)
        except (*DAMAGE, OSError) as error:
            # A bad offset is an OSError too, but one that speaks of the disk is no fault of the file.
            if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
                raise
            raise damaged("a gzip file" if file.format == "gzip" else "a zip archive or a workbook") from error
    raise unsupported("an archive inside several others")


def _from_gzip(file: UnpackedFile, target: Path, limits: ReadLimits) -> UnpackedFile:
    with gzip.open(file.path) as packed:
        size = _copy(packed.read, target, limits)
    return UnpackedFile(target, binary_format(target), size, file.sheet, (*file.notes, "Unpacked the file from gzip."))


class _ShortReads(io.FileIO):
    """zipfile reads the whole directory at once, and keeps an object ten times the size for each entry."""

    def read(self, size: int | None = -1, /) -> bytes:
        if size is not None and size > LARGEST_DIRECTORY:
            raise TooLarge(f"The archive's list of files is past the limit of {size_name(LARGEST_DIRECTORY)}.")
        return super().read(size)


def _from_zip(file: UnpackedFile, target: Path, limits: ReadLimits) -> UnpackedFile:
    try:
        with _ShortReads(file.path) as raw, zipfile.ZipFile(raw) as archive:
            names = archive.namelist()
            if {"xl/workbook.xml", "xl/workbook.bin", "content.xml"} & set(names):
                return replace(file, format="workbook", size=sum(part.file_size for part in archive.infolist()))
            if "[Content_Types].xml" in names or "Index/Document.iwa" in names:
                raise unsupported("a document, but not an Excel or OpenDocument workbook")
            members = [name for name in names if not SYSTEM_FILE.search(name)]
            if _is_shapefile(members, file.sheet):
                return _as_shapefile(file, archive, members)
            name, sheet = _member(_without_kmz_extras(archive, members, file.sheet), file.sheet)
            size = extract(archive, archive.getinfo(name), target, limits)
    except NotImplementedError as error:
        raise unsupported("a zip archive that is packed in an unusual way") from error
    note = f"Unpacked '{name}' from the zip archive." + " Choose another file with sheet." * (len(members) > 1)
    return UnpackedFile(target, binary_format(target), size, sheet, (*file.notes, note))


def shapefile_layers(names: Sequence[str]) -> list[str]:
    """The shapefiles among an archive's members, without the ending `.shp`."""
    return [name[:-4] for name in names if name.casefold().endswith(".shp") and not SYSTEM_FILE.search(name)]


def _is_shapefile(members: list[str], sheet: str | None) -> bool:
    """Whether the archive is to be read as a shapefile, and `sheet` does not choose a table that lies beside one."""
    layers = shapefile_layers(members)
    if not layers or sheet is None or sheet in layers:
        return bool(layers)
    return choose_by_name(sheet, members, "zipped file")[:-4] in layers


def _as_shapefile(file: UnpackedFile, archive: zipfile.ZipFile, members: list[str]) -> UnpackedFile:
    """Its parts stay packed, for the isolated reader."""
    layers, sheet = shapefile_layers(members), file.sheet
    if sheet is not None and sheet not in layers:
        sheet = choose_by_name(sheet, members, "zipped file")[:-4]
    others = [name for name in members if TABLE.search(name) and not DOCUMENTATION.search(name)]
    notes = [f"The archive also holds {listing(others)}. To read one in place of the map, set sheet."] * bool(others)
    size = sum(part.file_size for part in archive.infolist() if part.filename[:-4] in layers)
    return UnpackedFile(file.path, "shapefile", size, sheet, (*file.notes, *notes))


def _without_kmz_extras(archive: zipfile.ZipFile, members: list[str], sheet: str | None) -> list[str]:
    """KMZ is zipped KML with the pictures that it shows, and sometimes a doc.kml that only lists the other files."""
    maps = [name for name in members if name.casefold().endswith(".kml")]
    if not maps or sheet is not None:
        return members
    if len(maps) > 1 and "doc.kml" in maps:
        index = archive.getinfo("doc.kml")
        if index.file_size < PIECE and index.compress_type in SAFE_METHODS and not index.flag_bits & 1:
            with archive.open(index) as text:
                members = (
                    [name for name in members if name != "doc.kml"] if b"Placemark" not in text.read(PIECE) else members
                )
    return [name for name in members if not PICTURE.search(name)]


def _member(members: list[str], sheet: str | None) -> tuple[str, str | None]:
    """The file to read, and what is left of `sheet` to choose within it."""
    if not members:
        raise no_rows()
    tables = [name for name in members if not DOCUMENTATION.search(name)] or members
    if sheet is None and any(".gdb/" in name for name in members):
        raise unsupported("a file geodatabase")
    if len(tables) == 1 and sheet not in members:
        return tables[0], sheet
    if sheet is None:
        message = f"The archive holds {listing(tables, most=20)}. Name one with sheet, or upload each on its own."
        raise UnreadableFile.at("sheet", message, code="several_files")
    return choose_by_name(sheet, members, "zipped file"), None


def extract(archive: zipfile.ZipFile, member: zipfile.ZipInfo, target: Path, limits: ReadLimits) -> int:
    """Unpack one member to `target`, and return its size."""
    limits.check_bytes(member.file_size)
    if member.flag_bits & 1:
        raise UnreadableFile("The archive has a password. Upload the file without one.", code="password_protected")
    if member.compress_type not in SAFE_METHODS:
        raise NotImplementedError
    with archive.open(member) as packed:
        return _copy(packed.read, target, limits)


def _copy(read: Callable[[int], bytes], target: Path, limits: ReadLimits) -> int:
    size = 0
    with target.open("wb") as unpacked:
        while piece := read(PIECE):
            size += len(piece)
            limits.check_bytes(size)
            unpacked.write(piece)
    return size
