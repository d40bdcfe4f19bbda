import subprocess
import sys

import pandas as pd
import pytest
from fitting import returns

import bayesvine as bv
from bayesvine.cli import main

pytestmark = pytest.mark.filterwarnings("always::UserWarning")
QUICK = ["--families", "gaussian,clayton", "--draws", "30", "--cores", "1", "--seed", "1"]


@pytest.fixture
def prices(tmp_path):
    table = (1 + returns()).cumprod().set_axis(["=1+1", "b", "c"], axis=1)
    table.to_csv(tmp_path / "prices.csv", index=False)
    return str(tmp_path / "prices.csv")


def test_demo_prints_every_result_from_converged_chains():
    """In a new process, where nothing has been traced or loaded yet."""
    command = [sys.executable, "-m", "bayesvine", "demo"]
    printed = subprocess.run(command, capture_output=True, text=True, check=True)
    for words in ["have converged", "Family probabilities", "lower tail", "99% VaR", "FTSE  "]:
        assert words in printed.stdout
    assert "warning" not in printed.stderr


def test_fit_saves_and_does_not_overwrite(prices, tmp_path, capsys):
    command = ["fit", prices, "--prices", "--out", str(tmp_path / "out"), *QUICK]
    assert main(command) == 0
    assert bv.load(tmp_path / "out/posterior.nc").structure.names == ("=1+1", "b", "c")
    weights = pd.read_csv(tmp_path / "out/weights.csv", index_col=0)
    assert list(weights.index) == ["'=1+1", "b", "c"]
    assert weights["mean"].sum() == pytest.approx(1)
    assert "warning: " in capsys.readouterr().err  # thirty draws are too few

    assert main(command) == 2
    assert "--force" in capsys.readouterr().err
    assert main([*command, "--force"]) == 0


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--prices", "--margins", "gauss"], "unknown margins 'gauss'"),
        (["--prices", "--columns", "b"], "at least 2 columns"),
        (["--seed", "x"], "--seed"),
        (["--colour"], "--colour"),
    ],
)
def test_bad_input_gets_one_line(prices, capsys, arguments, words):
    assert main(["fit", prices, *arguments]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("error: ")
    assert words in line


def test_no_arguments_prints_help(capsys):
    assert main([]) == 0
    assert "demo" in capsys.readouterr().out


def test_backtest_prints_and_saves(prices, tmp_path, capsys):
    options = [
        "--window",
        "250",
        "--weights",
        "=1+1=0.5,c=0.5",
        "--families",
        "gaussian",
        "--cores",
        "1",
    ]
    assert main(["backtest", prices, "--prices", *options, "--out", str(tmp_path / "out")]) == 0
    assert "Backtest over 49 days" in capsys.readouterr().out
    assert pd.read_csv(tmp_path / "out/backtest_days.csv").shape == (49, 18)
    assert main(["backtest", prices, "--prices", "--levels", "high"]) == 2
    assert "--levels has 'high'" in capsys.readouterr().err
