"""Fit real infrared spectra of a fermentation, print a summary, and draw it to demo.png."""

import time

import matplotlib
from chemotools.datasets import load_fermentation_test

import face

matplotlib.use("agg")

spectra, _ = load_fermentation_test()
# Outside this band the spectra have spikes far larger than the signal, and FACE assumes even noise.
spectra = spectra.loc[:, [950 <= float(label) <= 1550 for label in spectra.columns]]
wavenumbers = spectra.columns.astype(float)  # an uneven grid
face.show_config()

start = time.perf_counter()
model = face.fit(spectra, wavenumbers, n_components=3)
print(
    f"fitted {len(spectra):,} spectra of {len(wavenumbers):,} points in {time.perf_counter() - start:.3f} s"
)
print(model)
for k, share in enumerate(model.explained_variance_ratio):
    print(f"component {k + 1}: eigenvalue {model.eigenvalues[k]:.4g}, {share:.1%} of the variance")

model.plot()[0].figure.savefig("demo.png", dpi=90)
print("wrote demo.png")
