"""Reading a file as people save it: its encoding, layout, headers, dates and numbers."""
