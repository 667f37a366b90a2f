"""Small files, and ways in which other programs would save them."""

import csv
import gzip
import io
import unicodedata

import openpyxl

from streamscan.analysis import remarks
from streamscan.readers.files import ReadOptions, read_cases
from tests.readers.messages.intake import NOW, parser


def write(folder, name, content):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def read(folder, content, name="cases.csv", using=None, **options):
    return read_cases(
        write(folder, name, content), using or parser(), now=NOW, options=ReadOptions(**options)
    )


def said(file):
    """What a command would print of a table."""
    return [*remarks.of_reading(file, "cases.csv"), *remarks.of_the_whole(file, "cases.csv")]


def rows_of(text):
    return list(csv.reader(io.StringIO(text)))


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    data = io.BytesIO()
    book.save(data)
    return data.getvalue()


def _quoted(text, separator, first_header):
    rows = rows_of(text)
    numbered = [first_header + rows[0], *([str(i), *row] for i, row in enumerate(rows[1:], 1))]
    return "".join(separator.join(f'"{cell}"' for cell in row) + "\n" for row in numbered)


def _headers(text, change):
    header, _, rest = text.partition("\n")
    return f"{change(header)}\n{rest}"


SAVED = {
    "with a byte-order mark": lambda text: text.encode("utf-8-sig"),
    "for Windows": lambda text: text.replace("\n", "\r\n").encode("cp1252") + b"\x1a",
    "for an old Mac": lambda text: text.replace("\n", "\r"),
    "as Unicode text": lambda text: text.replace(",", "\t").encode("utf-16"),
    "as UTF-16 with no mark": lambda text: text.encode("utf-16-le"),
    "in Germany": lambda text: text.replace(",", ";").replace(".", ","),
    "with its separator declared": lambda text: "sep=|\n" + text.replace(",", "|"),
    "with spaces after commas": lambda text: text.replace(",", " , "),
    "with empty columns": lambda text: "," + text.replace("\n", ",,\n,"),
    "with a title": lambda text: f'Report, by "region\nExported 1 May 2026,,\n\n,,\n{text}',
    "with remarks and empty rows": lambda text: text.replace("\n", "\n\n# checked\n,,\n"),
    "with a footer": lambda text: f"{text}\nSource: the county, 2026\n",
    "with its header repeated": lambda text: text + text.partition("\n")[0],
    "by SAS": lambda text: _headers(text, str.upper),
    "by R's write.csv": lambda text: _quoted(text, ",", [""]),
    "by R's write.table": lambda text: _quoted(text, " ", []),
    "with separate accents": lambda text: unicodedata.normalize("NFD", text),
    "with a code fence": lambda text: f"```csv\n{text}```\n",
    "with a row of units": lambda text: _headers(text, lambda header: header + "\n-,(days)"),
    "padded with zero bytes": lambda text: text.replace("\n", "\0\n"),
    "packed": lambda text: gzip.compress(text.encode()),
    "as a workbook": lambda text: workbook(about=[["Notes"]], data=[["Title"], [], *rows_of(text)]),
}
