"""Where does the Pacific's temperature vary most, and when?
=========================================================

Along the equator, in the winters of El Niño. ``fit_images`` finds that pattern in 50 winters of sea-surface
temperatures, with the land masked. It can also see through a cloud.

The data are anomalies from November to March, as the package eofs ships them.
"""

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from eofs.examples import example_data_path

import face

sst = xr.load_dataset(example_data_path("sst_ndjfm_anom.nc")).sst  # land is NaN in every winter
areas = np.cos(np.deg2rad(sst.latitude))
model = face.fit_images(sst, weights=areas, n_components=3)
print(model.summary())

first = model.to_xarray().sel(component=1)
warmth = (first.scores * first.eigenfunctions.sel(latitude=0, longitude=220, method="nearest")).to_series()
print("the warmest winters on the equator:", *warmth.nlargest(2).index.year)

cloudy = sst.where(~((sst.time.dt.year == 1998) & (abs(sst.latitude) < 10) & (sst.longitude > 200)))
filled = cloudy.copy(data=face.fit_images(cloudy, weights=areas).impute(cloudy))
error, anomaly = (float(abs(own).where(cloudy.isnull()).mean()) for own in (filled - sst, sst))
print(f"under a cloud in 1998, anomalies of {anomaly:.1f} K are filled to within {error:.1f} K")

_, axes = plt.subplot_mosaic("ab;cc", figsize=(9, 5), height_ratios=[3, 2], layout="constrained")
model.plot([axes["a"], axes["b"]])
axes["c"].bar(warmth.index.year, warmth, color=np.where(warmth > 0, "C3", "C0"))
axes["c"].set(title="Component 1 on the equator", xlabel="winter", ylabel="anomaly (K)")
plt.show()
