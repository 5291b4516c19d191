"""Fit real infrared spectra of a fermentation, print a summary, and draw it to demo.png."""

import time

import matplotlib
from chemotools.datasets import load_fermentation_test

import face

matplotlib.use("agg")

spectra, _ = load_fermentation_test()
face.show_config()

start = time.perf_counter()
model = face.fit(spectra, spectra.columns, n_components=3, adaptive=True, robust=True)
print(f"fitted in {time.perf_counter() - start:.1f} s")
print(model.summary())

model.plot()[0].figure.savefig("demo.png", dpi=90)
print("wrote demo.png")
