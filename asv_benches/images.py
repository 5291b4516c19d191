"""`fit_images`: beside one read and beside PCA, and as the images grow."""

from functools import partial

import numpy as np
from sklearn.decomposition import PCA

import face

from .against_pca import subspace_error, with_fastest_pca
from .common import extra_bytes, medians, one_read, ratio, skip_unless_released, slope


def region(side, name):
    """The mask of a square, a disc or a ring."""
    radius = np.hypot(*np.meshgrid(*[np.linspace(-1, 1, side)] * 2))
    return {"square": radius < 2, "disc": radius < 1, "ring": (radius < 1) & (radius > 0.45)}[name]


def shapes(side, kind, rng):
    """Three images of a kind of component."""
    x, y = np.meshgrid(*[np.linspace(-1, 1, side)] * 2)
    if kind == "smooth":
        return np.array(
            [np.sin(np.pi * x), np.cos(np.pi * (1.5 * y - x)), np.exp(-4 * (x * x + (y + 0.4) ** 2))]
        )
    if kind == "edges":
        return 1.0 * np.array(
            [(abs(x) < 0.6) & (abs(y) < 0.7), np.hypot(x - 0.5, y + 0.4) < 0.3, x + y > 0.5]
        )
    if kind == "spots":
        return 1.0 * (rng.random((3, side, side)) < 0.01)
    white = rng.normal(size=(3, side, side))
    return {"white": white, "Brownian": white.cumsum(axis=1).cumsum(axis=2)}[kind]


def images(n_images, mask, kind="smooth", seed=0):
    """Components at the pixels of the mask, and images of them with as much noise as signal."""
    rng = np.random.default_rng(seed)
    components = np.linalg.qr(shapes(len(mask), kind, rng)[:, mask].T)[0].T * mask.sum() ** 0.5
    deviations = np.array([1, 0.7, 0.5])
    Y = np.full((n_images, *mask.shape), np.nan)
    for image in Y:
        image[mask] = rng.normal(0, deviations) @ components + rng.normal(0, 1.74**0.5, components.shape[1])
    return components, Y


def with_patches(Y, rng, share=0.3):
    """Y without this share of each image, in boxes whose sides are a quarter of the image's."""
    hidden = np.zeros(Y.shape, bool)
    sides = np.maximum(np.array(Y.shape[1:]) // 4, 1)
    for image in hidden:
        while image.mean() < share:
            starts = rng.integers(1 - sides, image.shape)
            image[tuple(map(slice, starts.clip(0), starts + sides))] = True
    return np.where(hidden, np.nan, Y)


def error_over_pca(kind, name, seed=0):
    """The subspace error on 50 images of 64 x 64, over PCA's."""
    mask = region(64, name)
    components, Y = images(50, mask, kind, seed)
    ours = face.fit_images(Y, n_components=3).eigenfunctions[:, mask]
    theirs = PCA(3, svd_solver="full").fit(Y[:, mask]).components_
    return subspace_error(ours, components) / subspace_error(theirs, components)


def times_pca(Y, rounds=5):
    """The time for five components, over that of the fastest PCA of the pixels inside the mask."""
    pixels = np.ascontiguousarray(Y[:, ~np.isnan(Y[0])])
    times = with_fastest_pca({"face": partial(face.fit_images, Y, n_components=5)}, pixels, 5, rounds)
    return times["face"] / times["PCA"]


class Images:
    params = ("square", "disc", "ring")
    param_names = ("region",)

    def setup(self, name):
        skip_unless_released("fit_images")
        self.Y = images(50, region(64, name))[1]
        self.gappy = with_patches(self.Y, np.random.default_rng(0))

    def time_fit(self, name):
        face.fit_images(self.Y)

    def time_with_gaps(self, name):
        face.fit_images(self.gappy)

    def track_ratio(self, name):
        return times_pca(self.Y)

    track_ratio.unit = "times the fastest PCA"

    def track_subspace_error(self, name):
        return error_over_pca("smooth", name)

    track_subspace_error.unit = "times PCA's"


class LargeImages:
    """500 x 256 x 256."""

    params = (("square", "disc"), (None, 5))
    param_names = ("region", "n_components")

    def setup(self, name, n_components):
        skip_unless_released("fit_images")
        self.Y = images(500, region(256, name))[1]
        self.fit = partial(face.fit_images, self.Y, n_components=n_components)

    def track_ratio_to_one_read(self, name, n_components):
        return ratio(self.fit, one_read(self.Y.reshape(500, -1)))

    track_ratio_to_one_read.unit = "times Y @ ones"

    def track_extra_memory(self, name, n_components):
        return extra_bytes(self.fit) / self.Y.nbytes

    track_extra_memory.unit = "share of Y"


class ImagesSlope:
    """200 images, as their pixels grow sixteenfold."""

    sides = 128, 256, 512

    def setup(self):
        skip_unless_released("fit_images")
        self.fits = [partial(face.fit_images, images(200, region(side, "square"))[1]) for side in self.sides]

    def track_time(self):
        return slope(np.square(self.sides), list(medians(dict(enumerate(self.fits)), rounds=3).values()))

    def track_extra_memory(self):
        for fit in self.fits:  # two lattices are kept, so each fit now prepares its own
            fit()
        return slope(np.square(self.sides), [extra_bytes(fit) for fit in self.fits])

    track_time.unit = track_extra_memory.unit = "log-log slope"
