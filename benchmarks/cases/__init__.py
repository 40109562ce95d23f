"""Each function yields rows of the table that `run.py` prints."""
