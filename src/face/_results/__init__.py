"""What users hold: `FPCA` and its kin, their tables and plots, and the saved format.

A result wraps a model, checks the arguments of its methods, and never changes.
"""
