"""How the whole `fit` grows with each size, and how near it is to one read of the data."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import face

from .common import cold_fit, curves, extra_bytes, medians, one_read, ratio, slope
from .plain import PlainFace


class Points:
    params = (1_000, 10_000, 100_000, 1_000_000)
    param_names = ("J",)

    def setup(self, J):
        self.Y = curves(50, J)

    def time_repeated(self, J):
        face.fit(self.Y)

    def time_cold(self, J):
        cold_fit(self.Y)

    def peakmem_cold(self, J):
        cold_fit(self.Y)


class Curves:
    params = (50, 1_000, 20_000)
    param_names = ("I",)

    def setup(self, n_curves):
        self.Y = curves(n_curves, 1440)

    def time_fit(self, n_curves):
        face.fit(self.Y, knots=35)


class Knots:
    params = (35, 100, 500)
    param_names = ("knots",)

    def setup(self, knots):
        self.Y = curves(500, 10_000)

    def time_repeated(self, knots):
        face.fit(self.Y, knots=knots)

    def time_cold(self, knots):
        cold_fit(self.Y, knots=knots)


class Layout:
    params = (("float64", "float32", "int32"), ("C", "F"), (1, 2))
    param_names = ("dtype", "order", "threads")

    def setup(self, dtype, order, n_threads):
        self.Y = curves(500, 40_000, dtype, order)

    def time_fit(self, dtype, order, n_threads):
        face.fit(self.Y, n_threads=n_threads)


class Bandwidth:
    params = ("C", "F")
    param_names = ("order",)

    def track_ratio_to_one_read(self, order):
        Y = curves(2000, 100_000, order=order)
        return ratio(partial(face.fit, Y), one_read(Y))

    track_ratio_to_one_read.unit = "times Y @ ones"


class SmallFits:
    def setup(self):
        self.Y = curves(50, 3000)

    def track_ratio_to_numpy(self):
        return ratio(partial(face.fit, self.Y), partial(PlainFace(3000).fit, self.Y), rounds=15)

    track_ratio_to_numpy.unit = "times FACE in NumPy with its basis prepared"

    def track_two_threads(self):
        with ThreadPoolExecutor(2) as pool:
            many = [self.Y] * 50
            return ratio(lambda: list(pool.map(face.fit, many)), lambda: list(map(face.fit, many)))

    track_two_threads.unit = "times as long as on one Python thread"


class Slope:
    lengths = (10_000, 100_000, 1_000_000)

    def setup(self):
        self.arrays = {J: curves(200, J) for J in self.lengths}

    def track_time(self):
        times = medians({J: partial(face.fit, Y) for J, Y in self.arrays.items()}, rounds=3)
        return slope(self.lengths, list(times.values()))

    track_time.unit = "log-log slope in J"

    def track_extra_memory(self):
        return slope(self.lengths, [extra_bytes(partial(cold_fit, Y)) for Y in self.arrays.values()])

    track_extra_memory.unit = "log-log slope in J"
