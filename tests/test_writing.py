"""A write that fails raises an error, damages no earlier file, and leaves nothing behind."""

import errno
import os
import stat
import sys
from contextlib import contextmanager
from itertools import product
from pathlib import Path

import pandas as pd
import pytest

import bayesvine as bv
from bayesvine import writing
from bayesvine.cli import main
from bayesvine.execution.jobs import run_jobs
from bayesvine.mcmc.workers import Worker
from bayesvine.report import files, page
from bayesvine.report.findings import Findings

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="it needs links, modes and limits")
SAVED = Path(__file__).parent / "reference" / "format_1.nc"
FIT = bv.load(SAVED)
TAUS = FIT.draws["tau"]
WRITERS = {
    "save": FIT.save,
    "latex": lambda path: bv.interval_table(TAUS).to_latex(path),
    "markdown": lambda path: bv.interval_table(TAUS).to_markdown(str(path)),
    "page": lambda path: files.write_page("<p>Łódź</p>" * 100, path),
    "csv": lambda path: files.write_csv(TAUS[0].to_pandas(), path),
}


@contextmanager
def full_disk():
    def fail(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "fsync", fail)
        yield


def test_every_writer_survives_a_real_limit_on_file_size(tmp_path):
    def errors_under_the_limit():
        import resource

        sys.dont_write_bytecode = True  # any bytecode would be cut short too
        resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
        errors = []
        for write, name in product(WRITERS.values(), ("plain", "two names", "new")):
            try:
                write(tmp_path / name)
            except OSError as error:
                errors.append(error.errno)
        return errors

    (tmp_path / "plain").write_text("good")
    (tmp_path / "two names").write_text("good" * 100)
    (tmp_path / "other name").hardlink_to(tmp_path / "two names")
    worker = Worker(lambda: errors_under_the_limit, "fork")  # so that a crash is only a failure
    try:
        assert worker.submit()() == [errno.EFBIG] * 3 * len(WRITERS)
    finally:
        worker.stop()
    left = {path.name: path.read_text() for path in tmp_path.iterdir()}
    assert left == {"plain": "good", "two names": "good" * 100, "other name": "good" * 100}


@pytest.mark.parametrize("writer", WRITERS)
def test_links_and_permissions_are_kept(writer, tmp_path):
    write = WRITERS[writer]
    file, link, twin, fresh = (tmp_path / name for name in ("file", "link", "twin", "fresh"))
    write(fresh)
    link.symlink_to("file")
    write(link)  # a link to a file that does not exist yet
    file.write_text("old")
    file.chmod(0o640)
    write(link)
    assert link.is_symlink() and stat.S_IMODE(file.stat().st_mode) == 0o640
    assert file.stat().st_size == fresh.stat().st_size

    file.write_bytes(bytes(2 * file.stat().st_size))
    twin.hardlink_to(file)
    write(file)
    assert twin.samefile(file) and twin.stat().st_size == fresh.stat().st_size

    (tmp_path / "usual").touch()
    assert fresh.stat().st_mode == (tmp_path / "usual").stat().st_mode


def test_a_failed_report_leaves_the_good_one(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(Findings, "of", lambda *_: None)
    monkeypatch.setattr(page, "render", lambda _: "new")
    (tmp_path / "report.html").write_text("good")
    with full_disk():
        assert main(["report", str(SAVED), "--out", str(tmp_path), "--force"]) == 2
    assert "The earlier file is unchanged. The disk may be full" in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["good"]


@pytest.mark.parametrize("names", [1, 2])
def test_ctrl_c_in_the_middle_of_a_write_leaves_the_earlier_file(names, tmp_path, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    (tmp_path / "file").write_text("good")
    if names == 2:
        (tmp_path / "twin").hardlink_to(tmp_path / "file")
    monkeypatch.setattr(os, "fsync", interrupt)
    with pytest.raises(KeyboardInterrupt):
        writing.write_text(tmp_path / "file", "something longer")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["good"] * names


def test_a_file_in_a_protected_folder_is_written_and_a_probe_tries_once(tmp_path, monkeypatch):
    attempts = []

    def refuse(name, *_):
        attempts.append(name)
        raise PermissionError(errno.EACCES, "Permission denied")

    (tmp_path / "file").write_text("a longer text")
    monkeypatch.setattr(os, "open", refuse)
    with pytest.raises(PermissionError):
        writing.check_folder(tmp_path)
    assert len(attempts) == 1
    with pytest.raises(PermissionError, match="choose another --out"):
        files.claim(tmp_path, True, [])
    writing.write_text(tmp_path / "file", "new")
    assert (tmp_path / "file").read_text() == "new"


def test_a_read_only_report_is_not_replaced(tmp_path, monkeypatch):
    (tmp_path / "file").write_text("good")
    monkeypatch.setattr(os, "access", lambda *_: False)  # the superuser may write to any file
    with pytest.raises(PermissionError, match="read-only"):
        WRITERS["page"](tmp_path / "file")
    assert (tmp_path / "file").read_text() == "good"


def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with open(os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        writing.write_text(tmp_path / "pipe", "text")
        assert reader.read() == b"text"


def test_the_options_of_pandas_writers_still_apply(tmp_path):
    table = bv.interval_table({"é": TAUS[..., 0]})
    table.to_latex(tmp_path / "t.tex", encoding="latin-1")
    assert (tmp_path / "t.tex").read_text("latin-1") == table.to_latex()
    for mode in ("wt", "a"):
        table.to_markdown(tmp_path / "t.md", mode=mode)
    assert (tmp_path / "t.md").read_text("utf-8") == table.to_markdown() * 2
    frame = pd.DataFrame({"é": [1.5]})
    for name in ("t.csv.gz", "t.csv.zip", "t.csv"):
        files.write_csv(frame, tmp_path / name)
        assert pd.read_csv(tmp_path / name, index_col=0).equals(frame)
    assert (tmp_path / "t.csv").read_bytes() == frame.to_csv().encode("utf-8-sig")


def test_a_run_whose_checkpoints_fail_goes_on_and_says_so_once(tmp_path):
    jobs = {str(k): (-k,) for k in range(3)}
    with full_disk(), pytest.warns(UserWarning, match="without checkpoints.*full") as caught:
        assert run_jobs(abs, jobs, tmp_path, 1, None, lambda *_: None) == [0, 1, 2]
    assert len(caught) == 1 and not list(tmp_path.iterdir())
