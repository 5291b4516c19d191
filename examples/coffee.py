"""Tell where a coffee comes from by its infrared spectrum: FACE and a linear model, cross-validated."""

from chemotools.datasets import load_coffee
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from face.sklearn import FACE

spectra, labels = load_coffee()
origin = labels.to_numpy().ravel()

pipeline = make_pipeline(FACE(4, adaptive=True), StandardScaler(), LogisticRegression())
accuracy = cross_val_score(pipeline, spectra, origin, cv=5)
print(f"{len(spectra)} spectra of {len(set(origin))} origins")
print(f"accuracy in cross-validation: {accuracy.mean():.2f}")
