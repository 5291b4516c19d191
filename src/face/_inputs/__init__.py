"""Arrays, frames, times, labels and options, turned into checked values.

Errors about arguments are raised here, so that the layers above can trust what they get.
"""
