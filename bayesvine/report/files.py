"""The folder of results that the command line writes."""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from bayesvine.report.findings import Findings
from bayesvine.report.paper.excerpts import Excerpts
from bayesvine.risk.backtest_results import Backtest
from bayesvine.writing import check_folder, write_file, write_text

FIT, PAGE = "posterior.nc", "report.html"
_TABLES = (
    "edges",
    "family_probabilities",
    "edge_probabilities",
    "joint_extremes",
    "regions",
    "margins",
    "risk",
    "weights",
    "calibration",
    "quantiles",
    "tau_path",
    "tau_slopes",
    "tau_by_regime",
    "regime_probabilities",
)
_COMPRESSIONS = {".gz": "gzip", ".bz2": "bz2", ".xz": "xz", ".zip": "zip", ".zst": "zstd"}
_FOR_A_PAPER = ("methods.txt", "intervals.tex", "intervals.md")
FINDINGS = (FIT, PAGE, *_FOR_A_PAPER, *(f"{table}.csv" for table in _TABLES))
BACKTEST = ("backtest.csv", "backtest_days.csv")


def claim(folder: Path, force: bool, outputs: Sequence[str]) -> None:
    """Check that the outputs can be written, so that a mistake shows before the fit is run."""
    if folder.exists() and not folder.is_dir():
        raise NotADirectoryError(f"{folder} is a file; --out takes a folder")
    earlier = [name for name in outputs if (folder / name).exists()]
    if earlier and not force:
        raise FileExistsError(
            f"{folder} already holds {earlier[0]}; choose another --out, or add --force"
        )
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    try:
        check_folder(nearest)
    except OSError as error:
        raise PermissionError(
            f"cannot write in {nearest} ({error.strerror}); choose another --out"
        ) from error


def write_backtest(result: Backtest, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    days = pd.concat({"var": result.value_at_risk, "es": result.expected_shortfall}, axis=1)
    days.columns = pd.Index([" ".join(map(str, key)) for key in days.columns])
    days.insert(0, "loss", result.losses)
    for table, name in zip((result.table, days), BACKTEST, strict=True):
        write_csv(table, folder / name)


def write_tables(findings: Findings, folder: Path) -> None:
    tables = findings.tables
    for name in _TABLES:
        if name in tables:
            write_csv(tables[name], folder / f"{name}.csv")
        else:  # a table left by an earlier run could be mistaken for this run's
            (folder / f"{name}.csv").unlink(missing_ok=True)


def write_excerpts(excerpts: Excerpts, folder: Path) -> None:
    """Write the methods paragraph, and the tables of intervals in LaTeX and in Markdown."""
    texts = (str(excerpts.methods), excerpts.latex, excerpts.markdown)
    for name, text in zip(_FOR_A_PAPER, texts, strict=True):
        write_text(folder / name, text.rstrip() + "\n")


def write_page(html: str, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    write_text(path, html)


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write a table with a byte-order mark for Excel, and with no label that reads as a formula."""
    content = io.BytesIO()
    method = _COMPRESSIONS.get(path.suffix.lower())
    compression: Any = {"method": "zip", "archive_name": path.stem} if method == "zip" else method
    table = table.rename(index=_as_text, columns=_as_text)
    table.to_csv(content, encoding="utf-8-sig", compression=compression)
    write_file(path, content.getvalue())


def _as_text(label: object) -> object:
    is_formula = isinstance(label, str) and label.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{label}" if is_formula else label
