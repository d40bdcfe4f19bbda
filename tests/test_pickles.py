"""Pickles of the last release open, and new ones hold no caches."""

import pickle
import subprocess
import sys
from pathlib import Path

import pytest
from reference.pickles import POINT, unused, used

import bayesvine as bv

RELEASED = (Path(__file__).parent / "reference/pickles_0.2.0.pkl").read_bytes()


def test_a_released_pickle_gives_equal_objects():
    assert pickle.loads(RELEASED) == unused()


def test_a_released_structure_makes_a_vine():
    pairs = unused()["vine"].pair_copulas
    opened, new = (bv.Vine(d["structure"], pairs) for d in (pickle.loads(RELEASED), unused()))
    assert opened.logpdf(POINT) == new.logpdf(POINT)


@pytest.mark.parametrize("name", ["vine", "network"])
def test_a_released_vine_that_was_used_still_works(name):
    opened, new = pickle.loads(RELEASED)[name], unused()[name]
    assert opened.logpdf(POINT) == new.logpdf(POINT)
    assert (opened.sample(3, seed=0) == new.sample(3, seed=0)).all()


def test_use_adds_nothing_to_a_pickle():
    assert pickle.dumps(used()) == pickle.dumps(unused())


def test_a_released_option_opens_in_a_process_that_has_imported_nothing():
    program = "import pickle, sys; print(pickle.load(sys.stdin.buffer)['rules'][1].target)"
    found = subprocess.run([sys.executable, "-c", program], input=RELEASED, capture_output=True)
    assert found.stdout.strip() == b"c"
