"""The public entry points, one in each file.

Each checks its arguments, reads a summary, fits a model and wraps it as a result. None imports another:
what two of them share belongs further down.
"""
