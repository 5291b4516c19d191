"""What users hold: `FPCA` and its kin, their tables and plots, and the saved format.

A result wraps a model, checks the arguments of its methods, and never changes. `result.py` has what all
results share, `format.py` writes and reads their arrays, and `migration.py` brings old arrays up to date.
"""
