import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from test_machine import python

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


def test_overlapping_threads_keep_blas_at_one_thread_and_then_restore_it():
    script = """
        import threading, threadpoolctl
        from bayesvine.numerics import threads
        def show(): print(max(each["num_threads"] for each in threadpoolctl.threadpool_info()))
        entered, first_left = threading.Event(), threading.Event()
        def second():
            with threads.using():
                entered.set()
                first_left.wait()
                show()
        show()
        with threads.using():
            (thread := threading.Thread(target=second)).start()
            entered.wait()
        first_left.set()
        thread.join()
        show()
    """
    before, during, after = python(script, OMP_NUM_THREADS="2").stdout.split()
    if before == "1":
        pytest.skip("BLAS has only one thread here")
    assert (during, after) == ("1", before)
