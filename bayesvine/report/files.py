"""The folder of results that the command line writes."""

import tempfile
from pathlib import Path

import pandas as pd

from bayesvine.report.findings import Findings

FIT = "posterior.nc"
_TABLES = ("edges", "family_probabilities", "margins", "risk", "weights")


def claim(folder: Path, force: bool) -> None:
    """Fail now, not after the fit, if the results could not be written."""
    if folder.exists() and not folder.is_dir():
        raise NotADirectoryError(f"{folder} is a file; --out takes a folder")
    earlier = [path.name for path in _outputs(folder) if path.exists()]
    if earlier and not force:
        raise FileExistsError(
            f"{folder} already holds {earlier[0]}; choose another --out, or add --force"
        )
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    try:
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise PermissionError(f"cannot write in {nearest}; choose another --out") from error


def _outputs(folder: Path) -> list[Path]:
    return [folder / name for name in (FIT, *(f"{table}.csv" for table in _TABLES))]


def write_tables(findings: Findings, folder: Path) -> None:
    tables = findings.tables
    for name in _TABLES:
        if name in tables:
            write_csv(tables[name], folder / f"{name}.csv")
        else:  # an earlier run's table would pass for this one's
            (folder / f"{name}.csv").unlink(missing_ok=True)


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """With a byte-order mark for Excel, and with labels that no spreadsheet takes for formulas."""
    table.rename(index=_as_text, columns=_as_text).to_csv(path, encoding="utf-8-sig")


def _as_text(label: object) -> object:
    is_formula = isinstance(label, str) and label.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{label}" if is_formula else label
