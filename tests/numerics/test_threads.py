import sys
from concurrent.futures import ThreadPoolExecutor

from bayesvine.numerics.tracing.expression import column


def test_threads_that_trace_one_formula_get_one_graph():
    def trace(_):
        node = column(0)
        for k in range(2000):
            node = node * column(1) + k
        return node

    usual = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor(4) as pool:
            graphs = list(pool.map(trace, range(4)))
    finally:
        sys.setswitchinterval(usual)
    assert all(graph is graphs[0] for graph in graphs)
