"""Every speed benchmark, as Markdown tables. Run it on a machine that is otherwise idle."""

import argparse
import platform
from importlib.metadata import version
from pathlib import Path

import llvmlite.binding as llvm

from benchmarks import fits, growth, kernels
from benchmarks.replications import markdown
from benchmarks.timing import peak_megabytes, peer_selection, report, table_from, timed, uniforms

PARTS = ("kernels", "families", "graph", "medium", "large", "garch", "frontier", "start", "growth")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--table", type=Path, help="about 15 columns; default: skfolio's stocks")
    parser.add_argument("--large", type=Path, help="about 50 columns; default: the same stocks")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    given = parser.parse_args()
    packages = ", ".join(f"{name} {version(name)}" for name in ("pymc", "numba", "pyvinecopulib"))
    print(f"{llvm.get_host_cpu_name()}, Python {platform.python_version()}, {packages}\n")

    table = table_from(given.table, 15, 1158)
    u = uniforms(table)
    if {"kernels", "families", "medium"} & set(given.only):
        peer_seconds, peer = timed(lambda: peer_selection(u))
    fits.warm_up()
    parts = {
        "kernels": lambda: kernels.selected_vine(peer, u),
        "families": lambda: kernels.single_families(peer, u),
        "graph": lambda: kernels.plain_graph(len(u)),
        "medium": lambda: fits.medium(table, peer_seconds),
        "large": lambda: fits.large(table_from(given.large, 52, 985)),
        "garch": fits.garch,
        "frontier": fits.frontier,
        "start": fits.start_up,
    }
    for part in given.only:
        result = growth.table() if part == "growth" else report(list(parts[part]()))
        print(markdown(result), flush=True)
    print(f"Peak memory of any one process: {peak_megabytes()} MB")


if __name__ == "__main__":
    main()
