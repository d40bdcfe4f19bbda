"""Reading and checking tables, and the bundled data sets."""
