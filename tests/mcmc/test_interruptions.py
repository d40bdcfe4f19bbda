"""Ctrl-C and the death of a worker keep the draws that were made, and never hang."""

import multiprocessing
import os
import signal
import sys
import time
import warnings

import numpy as np
import pytest
from fitting import quick_fit, returns

import bayesvine as bv
from bayesvine.execution.jobs import run_jobs
from bayesvine.mcmc.sampler import Chain
from bayesvine.mcmc.workers import Worker, WorkerDied
from bayesvine.methods import tree_by_tree, vine_model

OPTIONS = {"families": "gaussian", "chains": 2, "draws": 30, "tune": 4, "cores": 1, "seed": 0}
needs_fork = pytest.mark.skipif(sys.platform != "linux", reason="workers inherit by forking")


@pytest.fixture(autouse=True)
def usual_handler():
    """A test run in the background starts with Ctrl-C ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler


def press_at(monkeypatch, owner, name, call, presses=1):
    """Press Ctrl-C during one call of a function, and disguise it as Numba does."""
    function, calls = getattr(owner, name), []

    def pressed(*arguments, **options):
        calls.append(None)
        try:
            for _ in range(presses * (len(calls) == call)):
                signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt as interrupt:
            raise SystemError("returned a result with an exception set") from interrupt
        return function(*arguments, **options)

    monkeypatch.setattr(owner, name, pressed)


def fit_and_warnings(**options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            post = bv.fit(returns(100), **OPTIONS | options, progressbar=False)
        except KeyboardInterrupt:
            pytest.fail("the draws were lost")
    return post, " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize("presses", [1, 2])
@pytest.mark.parametrize(
    ("owner", "name", "call", "options"),
    [
        (Chain, "__next__", 20, {}),
        (tree_by_tree, "propagate", 25, {"method": "sequential", "tune": None}),
        (Worker, "_answer", 8, {"cores": 2}),
    ],
)
def test_ctrl_c_keeps_the_first_draws(monkeypatch, owner, name, call, options, presses):
    whole = quick_fit(returns(100), **OPTIONS | options)
    earlier_children = set(multiprocessing.active_children())
    press_at(monkeypatch, owner, name, call, presses)
    post, said = fit_and_warnings(**options)
    kept = post.shape[1]
    assert "was interrupted; keeping" in said and 0 < kept < 30
    np.testing.assert_array_equal(post.draws["tau"], whole.draws["tau"][:, :kept])
    assert set(multiprocessing.active_children()) <= earlier_children


def test_ctrl_c_in_warm_up_is_a_plain_interrupt(monkeypatch):
    press_at(monkeypatch, Chain, "__next__", 2)
    with pytest.raises(KeyboardInterrupt):
        quick_fit(returns(100), **OPTIONS)


@pytest.mark.parametrize("name", ["diagnosed", "with_log_likelihood"])
def test_ctrl_c_after_the_last_draw_keeps_them_all(monkeypatch, name):
    press_at(monkeypatch, vine_model, name, 1)
    post, said = fit_and_warnings(log_likelihood=True)
    assert post.shape == (2, 30) and "log-likelihood is left out: it was interrupted" in said
    assert "interrupted" not in fit_and_warnings()[1]


def test_a_job_that_ctrl_c_cut_short_is_no_checkpoint(monkeypatch, tmp_path):
    press_at(monkeypatch, Chain, "__next__", 2 * 34 + 20)
    jobs = {"whole": (), "cut short": (), "not begun": ()}
    with pytest.raises(KeyboardInterrupt):
        run_jobs(
            lambda: quick_fit(returns(100), **OPTIONS).shape,
            *(jobs, tmp_path, 1, None, lambda *_: None),
        )
    assert len(list(tmp_path.iterdir())) == 1


@needs_fork
def test_a_worker_that_is_killed_in_the_middle_of_its_answer_is_seen_to_be_dead():
    worker = Worker(lambda: bytes, "fork")
    answer = worker.submit(2**24)  # far more than a pipe holds
    assert worker._pipe.poll(60)
    time.sleep(0.1)
    os.kill(worker._process.pid, signal.SIGKILL)
    for collect in (answer, worker.submit(1)):
        with pytest.raises(WorkerDied):
            collect()
    worker.stop()


@needs_fork
@pytest.mark.parametrize(
    ("error", "raised"), [(ZeroDivisionError, ZeroDivisionError), (MemoryError, WorkerDied)]
)
def test_an_error_in_a_worker_reaches_the_parent(error, raised):
    def fail():
        raise error

    worker = Worker(lambda: fail, "fork")
    first, _ = worker.submit(), worker.submit()
    with pytest.raises(raised):
        first()
    worker.stop()
