"""Matched pairs shaped like the paper's sleep study. The data are SIMULATED: no EEG is used here."""

import matplotlib
import numpy as np

import face

matplotlib.use("agg")

n_pairs, n_points = 51, 2880  # four hours, every five seconds
hours = np.arange(1, n_points + 1) / 720
pair, group = np.repeat(np.arange(n_pairs), 2), np.tile(["apneic", "control"], n_pairs)

cycles = 0.6 + 0.1 * np.exp(-hours / 3) * np.sin(2 * np.pi * hours / 1.5)
shared = face.simulate.curves(1, n_pairs, n_points, seed=0).signal[pair]
own = face.simulate.curves(5, 2 * n_pairs, n_points, seed=1).Y
delta_power = cycles - 0.03 * (group == "apneic")[:, None] + 0.04 * shared + 0.06 * own
delta_power = face.simulate.gaps(delta_power, seed=2)  # the wake periods

model = face.fit_multilevel(delta_power, pair, group, hours, gcv_alpha=2)
difference = np.mean(model.visit_means["apneic"] - model.visit_means["control"])
print(f"simulated data, {np.isnan(delta_power).mean():.0%} missing")
print(model)
print(f"apneic less control: {difference:.3f} (simulated as -0.030)")
model.plot()[0, 0].figure.savefig("sleep.png", dpi=90)
print("wrote sleep.png")
