"""Comparisons with peers and with the paper. They write the figures of docs/."""
