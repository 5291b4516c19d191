"""Pictures of results, with Matplotlib. They take arrays, not results.

figures.py   which panels each `plot` method has
panels.py    one panel of curves each
maps.py      images, and any other surface
canvas.py    what all share: the grid of panels, axes of time, legends and names
"""
