"""From a formula to machine code: expression graphs, their derivatives, and their compiler."""
