"""Find El Niño in 50 winters of sea-surface temperatures (from the eofs package), and see through clouds."""

import matplotlib
import numpy as np
import xarray as xr
from eofs.examples import example_data_path

import face

matplotlib.use("agg")

sst = xr.load_dataset(example_data_path("sst_ndjfm_anom.nc")).sst  # land is NaN in every winter
areas = np.cos(np.deg2rad(sst.latitude))
model = face.fit_images(sst, weights=areas, n_components=3)
print(model.summary())

result = model.to_xarray().sel(component=1)
equator = result.eigenfunctions.sel(latitude=0, longitude=220, method="nearest")
warmth = (result.scores * equator).to_series()
print("the warmest winters on the equator:", *warmth.nlargest(2).index.year)

cloudy = sst.where(~((sst.time.dt.year == 1998) & (abs(sst.latitude) < 10) & (sst.longitude > 200)))
filled = cloudy.copy(data=face.fit_images(cloudy, weights=areas).impute(cloudy))
error, anomaly = (float(abs(own).where(cloudy.isnull()).mean()) for own in (filled - sst, sst))
print(f"under a cloud in 1998, anomalies of {anomaly:.1f} K are filled to within {error:.1f} K")

model.plot()[0].figure.savefig("pacific.png", dpi=90)
print("wrote pacific.png")
