"""The PyTensor ops, the PyMC graph and distribution, and the differences between versions."""
