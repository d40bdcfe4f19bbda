"""Pickle some options, and some used structures and vines, for later releases to open.

With the release installed, this writes pickles_<version>.pkl:

    cd tests && python -m reference.pickles
"""

import pickle
from pathlib import Path

import bayesvine as bv

POINT = [0.2, 0.5, 0.7]


def unused():
    """Return the objects by name, before anything has been cached in them."""
    pairs = [
        bv.PairCopula("student", (0.5, 4)),
        bv.PairCopula("clayton", 2, rotation=90),
        bv.PairCopula("gaussian", 0.3),
    ]
    return {
        "pair": pairs[1],
        "structure": bv.Structure.cvine(["a", "b", "c"]),
        "vine": bv.Vine(bv.Structure.dvine(["a", "b", "c"]), pairs),
        "network": bv.Vine(bv.Dag({"c": ["a", "b"]}), pairs[:2]),
        "margins": [bv.Ranks(bounds=(0, None)), bv.Margin("ar1", "gjr"), bv.Law("gamma")],
        "rules": [bv.Selection(kind="cvine"), bv.Regression("c")],
        "errors": [bv.DataError, bv.DataWarning],
    }


def used():
    objects = unused()
    for vine in objects["vine"], objects["network"]:
        vine.logpdf(POINT)
        bv.Vine(vine.structure, {vine.structure.edges[0]: objects["pair"]})  # looks up a label
    return objects


if __name__ == "__main__":
    Path(__file__).with_name(f"pickles_{bv.__version__}.pkl").write_bytes(pickle.dumps(used(), 4))
