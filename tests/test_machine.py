"""Fits survive damaged caches, full disks and killed workers, and run alike on any workers."""

import os
import signal
import subprocess
import sys
import textwrap
import warnings
from functools import cache
from inspect import ismodule
from pathlib import Path

import numpy as np
import pytest
from fitting import FAMILIES, quick_fit, returns

import bayesvine as bv
from bayesvine.execution import home
from bayesvine.families import registry
from bayesvine.mcmc import chains
from bayesvine.numerics import cache as disk
from bayesvine.numerics import jit


def python(script, **environment):
    run = subprocess.run(
        [sys.executable, "-c", textwrap.dedent(script)],
        cwd=Path(__file__).parent,
        env=os.environ | environment,
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stderr
    return run


SMALL_KERNEL = """
    import numpy as np
    from bayesvine.numerics.jit import fill
    from bayesvine.numerics.normal import to_scores
    fill(block := np.ones(3), to_scores(np.array([0.975])))
    print(block.round(2))
"""


def test_a_damaged_cache_is_compiled_again_and_a_warm_one_is_silent(tmp_path):
    def run():
        result = python(SMALL_KERNEL, BAYESVINE_CACHE=str(tmp_path))
        assert result.stdout.split() == ["[1.96", "0.", "0.", "]"]
        return "Compiling" in result.stderr

    assert run() and not run()
    for number, file in enumerate(sorted(tmp_path.iterdir())):
        content = file.read_bytes()
        file.write_bytes(content[:100] if number % 2 else content[:-50] + bytes(50))
    assert run() and not run()


def modules_in_key(name):
    source = Path(sys.modules[name].__file__).read_text("utf-8")
    return set(jit._modules_imported_by(source))


def test_the_key_of_compiled_code_covers_every_module_that_it_reads():
    for public in set(bv.__all__) - {"VineCopula", "add_vine", "from_pymc", "ops"}:
        getattr(bv, public)
    direct = cache(modules_in_key)
    read_in_all = set()
    for function in (dispatcher.py_func for dispatcher in jit._dispatchers):
        if not function.__module__.startswith("bayesvine"):
            continue
        covered = {function.__module__}
        while more := set().union(*map(direct, covered)) - covered:
            covered |= more
        for name in function.__code__.co_names:
            value = function.__globals__.get(name)
            home = value.__name__ if ismodule(value) else getattr(value, "__module__", "")
            if home.startswith("bayesvine"):
                read_in_all.add(home)
                assert home in covered, (function, name)
    assert "bayesvine.numerics.sinkhorn" in read_in_all


@pytest.mark.slow
@pytest.mark.parametrize(
    "statement", ["from bayesvine import trial_base as base", "import bayesvine.trial_base as base"]
)
def test_a_changed_module_never_runs_old_machine_code(statement, tmp_path):
    base = tmp_path / "trial_base.py"
    base.write_text("VALUE = 1")
    top = f"{statement}\nfrom bayesvine.numerics.jit import jit\n@jit\ndef f(): return base.VALUE"
    (tmp_path / "trial_top.py").write_text(top)

    def run(meanwhile=""):
        script = f"""
            import pathlib, time, bayesvine, bayesvine.numerics.jit
            bayesvine.__path__.append({str(tmp_path)!r})
            import bayesvine.trial_base
            time.sleep(0.05); {meanwhile}
            from bayesvine.trial_top import f
            print(f())
        """
        options = {"BAYESVINE_CACHE": str(tmp_path / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}
        return int(python(script, **options).stdout)

    # The source changes while this process runs, so it must not cache its old value.
    assert run() == 1
    assert run(f"pathlib.Path({str(base)!r}).write_text('VALUE = 2')") == 1
    assert run() == 2


@pytest.mark.parametrize(
    "change",
    [
        pytest.param("del compiler.CompileResult._rebuild", marks=pytest.mark.slow),
        "del compiler.CompileResult._reduce",
        pytest.param("del ccallback.CFunc; numba.cfunc = plain", marks=pytest.mark.slow),
    ],
)
def test_a_change_in_numbas_private_names_only_stops_the_caching(change, tmp_path):
    script = f"""
        import numba, numba.experimental.function_type, numpy as np
        from numba.core import ccallback, compiler
        from bayesvine.numerics import jit
        def twice(x): x[0] *= 2
        twice.__module__ = "bayesvine.numerics.jit"
        kind = ccallback.CFunc
        def plain(signature, **options):
            def compiled(f):
                c_function = kind(f, (signature.args, signature.return_type), {{}}, options)
                c_function.compile()
                return c_function
            return compiled
        if "_rebuild" in {change!r}:
            jit._as_c_function.__wrapped__(twice)  # so that there is something to rebuild
        {change}
        jit.fill(block := np.ones(2), np.array([3.0]))
        double = jit._as_c_function(twice).ctypes
        double(block.ctypes.data_as(double.argtypes[0]))
        print(block)
    """
    run = python(script, BAYESVINE_CACHE=str(tmp_path))
    assert run.stdout.strip() == "[6. 0.]"
    assert run.stderr.count("cannot be cached") == 1


@pytest.mark.skipif(sys.platform != "linux", reason="it sets permissions")
def test_the_spare_cache_is_one_folder_that_nobody_else_can_write_to(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("BAYESVINE_CACHE", str(tmp_path / "file" / "cache"))
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    spare = disk.directory.__wrapped__()
    assert disk.directory.__wrapped__() == spare and spare.parent == tmp_path
    assert spare.stat().st_mode & 0o777 == 0o700
    spare.chmod(0o777)
    assert disk.directory.__wrapped__() is None
    monkeypatch.setattr(disk, "directory", lambda: None)
    assert disk.write("name", b"code") is None and disk.read("name") is None


@pytest.mark.skipif(sys.platform != "linux", reason="it sets HOME")
def test_arviz_and_pytensor_load_without_a_home(tmp_path):
    (tmp_path / "file").touch()
    environment = {"HOME": str(tmp_path / "file"), "TMPDIR": str(tmp_path)}
    script = """
        import os, bayesvine as bv
        print(bv.load("reference/format_3.nc").idata["posterior"]["tau"].shape)
        bv.add_vine
        print(os.path.basename(os.environ["HOME"]))
    """
    assert python(script, **environment).stdout.splitlines() == ["(2, 20, 3)", "file"]


def test_a_library_that_cannot_write_as_it_loads_gets_advice(tmp_path, monkeypatch):
    (tmp_path / "homebound.py").write_text("import os; os.mkdir(__file__ + '/cache')")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(OSError, match=r"homebound\.py.*Set the environment variable HOME"):
        home.imported("homebound")


@pytest.mark.skipif(sys.platform != "linux", reason="it sets limits on a process")
def test_a_disk_that_takes_no_more_bytes_stops_nothing(tmp_path):
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))\n"
    run = python(limit + textwrap.dedent(SMALL_KERNEL), BAYESVINE_CACHE=str(tmp_path))
    assert "1.96" in run.stdout


FIT = """
    import bayesvine as bv
    from fitting import FAMILIES, quick_fit, returns
    post = quick_fit(returns(), margins="garch", families=FAMILIES, draws=10, tune=10, cores=2)
    print(bv.value_at_risk(post, [1, 0, 0], predictive=True))
"""


@pytest.mark.slow
def test_a_second_process_compiles_nothing_and_single_precision_changes_nothing():
    first = python(FIT)
    second = python(FIT, PYTENSOR_FLAGS="floatX=float32")
    assert "Compiling" not in second.stderr
    assert float(first.stdout) == pytest.approx(float(second.stdout), rel=1e-6)


@pytest.mark.slow
def test_a_seed_gives_the_same_draws_after_compiling_as_from_the_cache(tmp_path):
    script = """
        from fitting import quick_fit, returns
        options = {"margins": "market_garch", "families": "spline", "draws": 6, "tune": 4}
        print(quick_fit(returns(100)[["a", "b"]], cores=1, **options).draws["tau"].values.tolist())
    """
    first, second = (python(script, BAYESVINE_CACHE=str(tmp_path)) for _ in range(2))
    assert "Compiling" in first.stderr and "Compiling" not in second.stderr
    assert first.stdout == second.stdout


@pytest.mark.slow
def test_the_distribution_samples_in_single_precision():
    script = """
        import bayesvine as bv, pymc as pm
        pair, u = bv.Structure.dvine(["x", "y"]), bv.PairCopula("gumbel", 2.0).sample(300, seed=2)
        with pm.Model():
            theta = pm.Uniform("theta", 1, 6)
            bv.VineCopula("u", structure=pair, families="gumbel", params=[theta], observed=u)
            idata = pm.sample(200, tune=200, chains=1, random_seed=0, progressbar=False)
            pm.sample_posterior_predictive(idata, progressbar=False)
        print(float(idata["posterior"]["theta"].mean()))
    """
    mean = float(python(script, PYTENSOR_FLAGS="floatX=float32").stdout.split()[-1])
    assert mean == pytest.approx(2, abs=0.3)


@pytest.mark.skipif(sys.platform != "linux", reason="workers inherit the patch by forking")
def test_the_other_chains_outlive_a_killed_worker(monkeypatch):
    options = {"families": FAMILIES, "chains": 3, "cores": 2, "draws": 20, "tune": 10}
    whole = quick_fit(returns(), **options)
    parent, advance = os.getpid(), chains.Chains.advance

    def dying(self, iterations, *warm_up):
        self.done = getattr(self, "done", 0) + iterations
        if os.getpid() != parent and len(self._chains) == 1 and self.done > 14:
            os.kill(os.getpid(), signal.SIGKILL)
        return advance(self, iterations, *warm_up)

    monkeypatch.setattr(chains.Chains, "advance", dying)
    with warnings.catch_warnings(record=True, action="always") as caught:
        post = bv.fit(returns(), **options, seed=0, progressbar=False)
    assert any("1 of the 3 chains were lost" in str(warning.message) for warning in caught)
    np.testing.assert_array_equal(post.draws["tau"], whole.draws["tau"][:2])


@pytest.fixture
def own_family(monkeypatch):
    monkeypatch.setattr(registry, "_registered", dict(registry._registered))

    @bv.register_family
    class FarlieGumbelMorgenstern(bv.Family):
        name = "fgm"
        parameters = {"theta": (-1, 1)}

        def cdf(self, u, v, theta):
            return u * v * (1 + theta * (1 - u) * (1 - v))

    return "fgm"


KINDS = {
    "own family, market filters": {"margins": "market_garch", "families": ["fgm", "gaussian"]},
    "learnt, outliers": {"structure": "learn", "families": "gaussian", "outliers": True},
    "elliptical, first stage": {
        "structure": bv.Rival("student"),
        "margins": bv.Margin(innovations="ged"),
    },
    "archimedean": {"structure": bv.Rival("gumbel"), "margins": "pseudo"},
    "ar1, laws": {"dynamics": "ar1", "families": "gaussian", "margins": "student"},
    "regimes": {"dynamics": "regimes", "families": "gaussian"},
    "score": {"dynamics": "score", "families": "gaussian"},
    "gaps": {"missing": "impute", "families": "gaussian"},
    "series": {"families": "gaussian", "lags": 2, "margins": "skewt"},
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayesvine.ConvergenceWarning")
@pytest.mark.parametrize("kind", KINDS)
def test_spawned_workers_give_the_draws_of_one_core(monkeypatch, own_family, kind):
    monkeypatch.setattr(chains, "_start_method", lambda: "spawn")
    data = returns(100) * [1, 1, -1]
    if kind == "gaps":
        data.iloc[5:80:7, 0] = np.nan
    model = bv.VineModel(data["a"] if kind == "series" else data, **KINDS[kind])
    run = {"chains": 2, "draws": 4, "tune": 4, "seed": 0, "progressbar": False}
    one, two = (model.fit(cores=cores, **run).draws["tau"] for cores in (1, 2))
    np.testing.assert_array_equal(one, two)


@pytest.mark.slow
def test_a_family_of_ones_own_works_on_several_cores(own_family):
    options = {"window": 100, "refit_every": 10, "margins": "normal", "families": own_family}
    options |= {"models": "bayesian_vine", "checkpoints": False, "progressbar": False}
    one, two = (bv.backtest(returns(120), [1, 1, 1], cores=n, **options) for n in (1, 2))
    assert one.value_at_risk.equals(two.value_at_risk)
    fitted = bv.estimate(returns(120), margins="normal", families=own_family)
    one, two = (fitted.bootstrap(4, cores=n, seed=0, progressbar=False) for n in (1, 2))
    np.testing.assert_allclose(one.draws["tau"], two.draws["tau"])


@pytest.mark.slow
def test_chains_on_a_dask_cluster_give_the_same_draws(own_family):
    from distributed import Client

    options = {"margins": "garch", "families": [own_family, "gaussian"], "chains": 3, "draws": 15}
    with Client(n_workers=2, threads_per_worker=1, dashboard_address=None) as client:
        remote = quick_fit(returns(), client=client, **options)
        with pytest.raises(ValueError, match="'sequential' has none"):
            quick_fit(returns(), client=client, method="sequential")
    assert remote.draws.equals(quick_fit(returns(), **options).draws)
