"""New rows: simulating them, scoring them, and predicting one of their variables."""
