"""A workbook's sheet as tab-separated text, so that it is read as any other table is."""

import zipfile
from pathlib import Path

from ringtrue.common.errors import InputError
from ringtrue.common.wording import list_text
from ringtrue.formats.files import check_size, read_head

_OLD_EXCEL_MAGIC = b"\xd0\xcf\x11\xe0"
_MIN_NUMBERS = 16  # a sheet with fewer holds remarks


def is_workbook(path: Path) -> bool:
    head = read_head(path, 4)
    if head == b"PK\x03\x04" and zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            return bool({"[Content_Types].xml", "mimetype"} & set(archive.namelist()))
    return head == _OLD_EXCEL_MAGIC


def sheet_text(path: Path, sheet: str | None, option: str, limit_bytes: float) -> str:
    """Of the named sheet, or the only one with a table on it. Line n is the sheet's row n."""
    from python_calamine import CalamineError, CalamineWorkbook

    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            check_size(
                f"{path}, unpacked,", sum(m.file_size for m in archive.infolist()), limit_bytes
            )
    try:
        with path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
            if sheet is not None and sheet not in book.sheet_names:
                raise InputError(
                    f"{path}: no sheet {sheet!r}; it has {list_text(book.sheet_names)}"
                )
            sheets = {
                name: book.get_sheet_by_name(name).to_python(skip_empty_area=False)
                for name in ([sheet] if sheet else book.sheet_names)
            }
    except CalamineError as error:
        raise InputError(f"{path}: not a workbook that can be read ({error})") from error
    filled = [
        name
        for name, rows in sheets.items()
        if sum(isinstance(cell, int | float) for row in rows[:200] for cell in row) >= _MIN_NUMBERS
    ]
    if len(filled) > 1:
        raise InputError(
            f"{path}: the sheets {list_text(filled)} hold tables; choose with {option}"
        )
    rows = sheets[filled[0]] if filled else max(sheets.values(), key=len, default=[])
    return "\n".join("\t".join(map(_as_text, row)) for row in rows)


def _as_text(cell: object) -> str:
    if isinstance(cell, float):
        return f"{cell:.0f}" if cell.is_integer() else repr(cell)
    return " ".join(str(cell).replace('"', "'").split())
