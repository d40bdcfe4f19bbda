"""Running long jobs: their progress, and many fits at once."""
