"""Comparisons with peers and with the paper. They print the figures of docs/."""
