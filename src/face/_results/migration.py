"""The arrays of older files and pickles, as those of the current version. docs/format.md lists the changes.

An array that a version lacks and that is optional today needs no step here.
"""

import numpy as np

from .._model.limits import Limits
from .._model.posterior import NOISE_FLOOR
from .._typing import Arrays, Floats
from .archive import NO_LIMIT, field


def migrated(arrays: Arrays) -> Arrays:
    """The arrays of any version, in today's form. Raises ValueError if they do not agree."""
    if "eigenfunctions" in arrays:
        return _images_of_version_3(arrays)
    arrays = dict(arrays)
    for prefix in [name.removesuffix("prior_root") for name in arrays if name.endswith("prior_root")]:
        if prefix + "t" in arrays and prefix + "margin" not in arrays:
            arrays |= _line_of_version_1(arrays, prefix)
    if "live" in arrays and any(name.endswith(".spike_limits") for name in arrays):
        arrays["spike_limits"] = _joined_spike_limits(arrays)
    return arrays


def _joined_spike_limits(arrays: Arrays) -> Floats:
    """Before version 4, each channel had its own limits of spikes, or none if it was too sparse for them."""
    prefixes = [f"{k}." for k in range(len(field(arrays, "live", None)))]
    lengths = [len(field(arrays, prefix + "t", None)) for prefix in prefixes]
    return np.concatenate(
        [
            field(arrays, name, length)
            if (name := prefix + "spike_limits") in arrays
            else np.full(length, NO_LIMIT)
            for prefix, length in zip(prefixes, lengths, strict=True)
        ]
    )


def _line_of_version_1(arrays: Arrays, prefix: str) -> Arrays:
    """Version 1 knew no holes in the grid and no margin, and let the prior's noise be zero."""
    t, root = field(arrays, prefix + "t", None), field(arrays, prefix + "prior_root", None, None)
    noise = field(arrays, prefix + "prior_noise") or NOISE_FLOOR * np.vdot(root, root) or 1.0
    added = {"weights": np.abs(np.gradient(t)), "margin": 0.0, "prior_noise": noise}
    return {prefix + name: np.asarray(value) for name, value in added.items()}


def _images_of_version_3(arrays: Arrays) -> Arrays:
    """Version 3 had other names for a model of images, and nothing for their bands or their diagnosis."""
    noise = field(arrays, "noise_variance", None)
    values, scores = field(arrays, "eigenvalues", None), field(arrays, "scores", None, None)
    if not (len(noise) and noise.min() > 0 and len(scores)):
        raise ValueError("its noise is not positive, or it has no images")
    level = float(noise.mean())
    size = len(noise)
    root = field(arrays, "prior_root", None, size)
    # The field's excess over the noise is signal, and no loading has more error than an unsmoothed one.
    remainder = (field(arrays, "prior_spread", size) ** 2 - noise).clip(0) + noise * (len(root) + 1) / len(
        scores
    )
    unexplained = max(float(field(arrays, "total_variance") - values.sum()), 0.0)
    dropped = unexplained / float(field(arrays, "weights", size).sum()) / level
    changed = {
        "coefficients": arrays["eigenfunctions"],
        "mean_coefficients": field(arrays, "mean", size),
        "noise_variance": level,
        "precision": level / noise,
        "score_map": (field(arrays, "score_map", None, size) * noise / level).T,
        "prior_root": root.T,
        "prior_noise": level,
        "prior_remainder": remainder / level,
        "limits": Limits.gaussian(len(values), len(scores), dropped),
        "n_curves": len(scores),
        "margin": 0.0,
    }
    kept = {name: array for name, array in arrays.items() if name not in ("eigenfunctions", "mean")}
    return kept | {name: np.asarray(value) for name, value in changed.items()}
