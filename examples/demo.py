"""Fit real infrared spectra of a fermentation, print a summary, and draw it to demo.png.

They are fitted uncropped, though their noise below 850 per cm is thousands of times that elsewhere.
"""

import time

import matplotlib
import matplotlib.pyplot as plt
from chemotools.datasets import load_fermentation_test

import face

matplotlib.use("agg")

spectra, _ = load_fermentation_test()
face.show_config()

start = time.perf_counter()
model = face.fit(spectra, spectra.columns, adaptive=True, pve=1)
print(f"fitted in {time.perf_counter() - start:.2f} s")
print(model.summary())

figure, (outliers, noise, curves) = plt.subplots(1, 3, figsize=(12, 3.4), layout="constrained")
model.diagnose(spectra).plot([outliers, noise])
clean = (model.t > 950) & (model.t < 1550)
shown = spectra.iloc[[100, 800, 1500]]
curves.plot(model.t[clean], shown.to_numpy().T[clean], ".", color="0.7", markersize=3)
curves.plot(model.t[clean], model.predict(shown).T[clean], linewidth=1)
curves.set(title="Three spectra and their fits, in part", xlabel="t")
figure.savefig("demo.png", dpi=90)
print("wrote demo.png")
