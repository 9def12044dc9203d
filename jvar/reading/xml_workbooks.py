"""Excel's XML Spreadsheet 2003, which many offices export under the ending .xls."""

from xml.etree import ElementTree

from jvar.reading.grid import Grid
from jvar.reading.numerals import Cell
from jvar.reading.packing import opening
from jvar.reading.workbooks import check_sheet, choose_sheet

_NAMESPACE = "urn:schemas-microsoft-com:office:spreadsheet"
_WHAT = "an Excel workbook in XML"


class _WithoutDoctype(ElementTree.TreeBuilder):
    def doctype(self, *_: object) -> None:
        """Only a document type can declare entities, which may expand without limit. Excel writes none."""
        raise ValueError("it declares a document type")


def is_xml_workbook(raw: bytes | str) -> bool:
    """Whether a file starts as these do, in UTF-8 or UTF-16."""
    head = raw[:4000] if isinstance(raw, str) else raw[:8000].decode("ascii", "ignore").replace("\0", "")
    return head.lstrip("\ufeff \t\r\n").startswith("<") and _NAMESPACE in head and "<html" not in head.lower()


def read_xml_workbook(raw: bytes | str, sheet: str | int | None) -> Grid:
    """The cells of one sheet. Formulas give the values that were saved with them."""
    with opening(_WHAT):
        book = ElementTree.fromstring(raw.lstrip(), ElementTree.XMLParser(target=_WithoutDoctype()))
    sheets = {_attribute(one, "Name") or "": one for one in book.iterfind("{*}Worksheet")}
    return choose_sheet(list(sheets), sheet, lambda name: _grid(name, sheets[name]))


def _grid(name: str, sheet: ElementTree.Element) -> Grid:
    rows, line = {}, 0
    with opening(_WHAT):
        for row in sheet.iterfind("{*}Table/{*}Row"):
            line = int(_attribute(row, "Index") or line + 1)
            if cells := _cells(row):
                rows[line] = cells
            line += int(_attribute(row, "Span") or 0)
    width = max(map(max, rows.values()), default=0)
    check_sheet(name, len(rows), width)
    return Grid([[row.get(column + 1, "") for column in range(width)] for row in rows.values()], list(rows))


def _cells(row: ElementTree.Element) -> dict[int, Cell]:
    """A row's filled cells, by column from 1. The file leaves out empty and merged ones."""
    cells, column = {}, 0
    for cell in row.iterfind("{*}Cell"):
        column = int(_attribute(cell, "Index") or column + 1)
        if (data := cell.find("{*}Data")) is not None and (text := "".join(data.itertext()).strip()):
            cells[column] = _value(text, _attribute(data, "Type"))
        column += int(_attribute(cell, "MergeAcross") or 0)
    return cells


def _value(text: str, kind: str | None) -> Cell:
    if kind == "DateTime":
        return text.removesuffix(".000").removesuffix("T00:00:00")
    try:
        return float(text) if kind == "Number" and text[-1].isdigit() else text
    except ValueError:
        return text


def _attribute(element: ElementTree.Element, name: str) -> str | None:
    return element.get(f"{{{_NAMESPACE}}}{name}", element.get(name))
