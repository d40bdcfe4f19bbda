"""Tables of prices: their returns, the faults that they often have, and trades."""
