"""The smallest xls, xlsb and sas7bdat files that hold a table, since no library at hand writes these formats."""

import io
import struct
import zipfile
from datetime import date
from itertools import accumulate

# Excel's built-in number format for a date.
DATE_FORMAT = 14


def _serial(cell):
    """A cell's number, and the index of its style."""
    return ((cell - date(1899, 12, 30)).days, 1) if isinstance(cell, date) else (cell, 0)


def xls(rows):
    """BIFF8 records in a compound file."""

    def record(kind, body=b""):
        return struct.pack("<HH", kind, len(body)) + body

    def begin(part):
        return record(0x809, struct.pack("<HH12x", 0x600, part))

    def cell(row, column, value):
        if isinstance(value, str):
            return record(0x204, struct.pack("<4HB", row, column, 0, len(value), 1) + value.encode("utf-16-le"))
        number, style = _serial(value)
        return record(0x203, struct.pack("<3Hd", row, column, style, number))

    def book(sheet_at):
        styles = b"".join(record(0xE0, struct.pack("<HH16x", 0, form)) for form in (0, DATE_FORMAT))
        return begin(5) + styles + record(0x85, struct.pack("<IHBB", sheet_at, 0, 4, 0) + b"Data") + record(0xA)

    cells = [cell(r, c, value) for r, row in enumerate(rows) for c, value in enumerate(row) if value is not None]
    return _compound_file(book(len(book(0))) + begin(0x10) + b"".join(cells) + record(0xA))


def _compound_file(workbook):
    """Sector 0 is the allocation table, sector 1 the directory, and the next eight the workbook."""
    end, free = -2, -1

    def entry(name, kind, child, start, size):
        encoded = f"{name}\0".encode("utf-16-le")
        return struct.pack("<64sHBB3i36xiQ", encoded, len(encoded), kind, 1, free, free, child, start, size)

    header = bytes.fromhex("d0cf11e0a1b11ae1")
    header += struct.pack("<16x5H6x9i", 0x3E, 3, 0xFFFE, 9, 6, 0, 1, 1, 0, 4096, end, 0, end, 0) + bytes(4)
    table = struct.pack("<10i", -3, end, *range(3, 10), end)
    directory = entry("Root Entry", 5, 1, end, 0) + entry("Workbook", 2, free, 2, 4096)
    sectors = header.ljust(512, b"\xff") + table.ljust(512, b"\xff") + directory.ljust(512, b"\0")
    return sectors + workbook.ljust(4096, b"\0")


def xlsb(rows):
    def record(kind, body=b""):
        return bytes([kind] if kind < 128 else [kind & 127 | 128, kind >> 7]) + bytes([len(body)]) + body

    def wide(text):
        return struct.pack("<I", len(text)) + text.encode("utf-16-le")

    def cell(column, value):
        if isinstance(value, str):
            return record(6, struct.pack("<II", column, 0) + wide(value))
        number, style = _serial(value)
        return record(5, struct.pack("<IId", column, style, number))

    sheet = record(129) + record(148, struct.pack("<4I", 0, len(rows) - 1, 0, len(rows[0]) - 1)) + record(145)
    for index, row in enumerate(rows):
        sheet += record(0, struct.pack("<I13x", index))
        sheet += b"".join(cell(column, value) for column, value in enumerate(row) if value is not None)
    styles = b"".join(record(47, struct.pack("<HH12x", 0, form)) for form in (0, DATE_FORMAT))
    listed = record(156, struct.pack("<II", 0, 1) + wide("rId1") + wide("Data"))
    link = '<Relationships><Relationship Id="{}" Type="{}" Target="{}"/></Relationships>'
    kinds = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    parts = {
        "_rels/.rels": link.format("rId1", f"{kinds}/officeDocument", "xl/workbook.bin"),
        "xl/workbook.bin": record(131) + record(143) + listed + record(144) + record(132),
        "xl/_rels/workbook.bin.rels": link.format("rId1", f"{kinds}/worksheet", "worksheets/sheet1.bin"),
        "xl/styles.bin": record(278) + record(617, struct.pack("<I", 2)) + styles + record(618) + record(279),
        "xl/worksheets/sheet1.bin": sheet + record(146) + record(130),
    }
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def sas7bdat(rows):
    """32-bit and little-endian: a page of metadata and a page of rows, in which each value takes eight bytes."""
    (names, *rows), size = rows, 4096
    count, forms = len(names), ["DATE" if isinstance(value, date) else "" for value in rows[0]]
    texts = [text.encode().ljust(8) for text in [*names, *forms]]
    places = [struct.pack("<3H", 0, 28 + 8 * k, len(text)) for k, text in enumerate([*names, *forms])]

    def listing(signature, body):
        return struct.pack("<iH6x", signature, len(body) + 8) + body + bytes(8)

    kinds = [2 if isinstance(value, str) else 1 for value in rows[0]]
    subheaders = [
        (b"\xf7" * 4 + struct.pack("<16xII", 8 * count, len(rows))).ljust(480, b"\0"),
        b"\xf6" * 4 + struct.pack("<I4x", count),
        listing(-3, bytes(20) + b"".join(texts)),
        listing(-1, b"".join(place + bytes(2) for place in places[:count])),
        listing(-4, b"".join(struct.pack("<IIHBx", 8 * k, 8, 0, kind) for k, kind in enumerate(kinds))),
        *(struct.pack("<i30x6s12x", -1026, place) for place in places[count:]),
    ]
    starts = accumulate(map(len, subheaders[:-1]), initial=1024)
    pointers = b"".join(struct.pack("<II4x", at, len(part)) for at, part in zip(starts, subheaders, strict=True))
    metadata = (struct.pack("<16x3H2x", 0, len(subheaders), len(subheaders)) + pointers).ljust(1024, b"\0")

    def stored(value):
        if isinstance(value, str):
            return value.encode().ljust(8)
        if value is None:
            return bytes.fromhex("0000000000feffff")
        return struct.pack("<d", (value - date(1960, 1, 1)).days if isinstance(value, date) else value)

    data = struct.pack("<16x3H2x", 0x100, len(rows), 0) + b"".join(stored(value) for row in rows for value in row)
    header = bytearray(1024)
    header[12:32] = bytes.fromhex("c2ea8160b31411cfbd92080009c7318c181f1011")
    # Little-endian, from Unix, in UTF-8.
    header[37], header[39], header[70] = 1, ord("1"), 20
    header[196:208] = struct.pack("<3I", len(header), size, 2)
    header[216:224] = b"9.0401M0"
    return bytes(header) + (metadata + b"".join(subheaders)).ljust(size, b"\0") + data.ljust(size, b"\0")
