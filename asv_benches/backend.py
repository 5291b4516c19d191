"""What other libraries call: intervals, given covariances, single curves, streams, and fits in threads."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

import face

from .common import curves, ratio, skip_unless_released, with_gaps


class Intervals:
    params = ("plain", "adaptive", "gaps")
    param_names = ("fit",)

    def setup(self, kind):
        skip_unless_released("bootstrap")
        self.complete = curves(500, 10_000)
        self.Y = with_gaps(self.complete, "stretches") if kind == "gaps" else self.complete
        self.time_bootstrap(kind)

    def time_bootstrap(self, kind):
        result = face.bootstrap(self.Y, n_resamples=500, seed=0, adaptive=kind == "adaptive")
        for name in "mean", "eigenvalues", "eigenfunctions":
            result.interval(name, simultaneous=True)

    def track_ratio_to_a_plain_fit(self, kind):
        return ratio(lambda: self.time_bootstrap(kind), lambda: face.fit(self.complete))

    track_ratio_to_a_plain_fit.unit = "times a plain fit of the complete curves"


class Backend:
    def setup(self):
        skip_unless_released("fit_covariance")

    def track_covariance_ratio_to_one_read(self):
        K = np.cov(curves(100, 5000), rowvar=False)
        return ratio(lambda: face.fit_covariance(K), lambda: K @ np.ones(5000))

    track_covariance_ratio_to_one_read.unit = "times K @ ones"

    def track_cost_of_gaps_in_single_curves(self):
        Y = curves(200, 3000)
        gappy, smoother = with_gaps(Y, "stretches"), face.Smoother(np.arange(3000))
        return ratio(lambda: smoother.smooth(gappy), lambda: smoother.smooth(Y))

    track_cost_of_gaps_in_single_curves.unit = "times complete curves"

    def track_eigenvalue_error_of_a_stream(self):
        data = face.simulate.curves(1, 20_000, 48, seed=0)
        found = face.Accumulator(data.t).update(data.Y).fit(adaptive=True).eigenvalues[:3]
        truth = np.linalg.eigvalsh(np.cov(data.signal, rowvar=False, ddof=0))[:-4:-1] / 48
        return float(np.abs(found / truth - 1).max())

    track_eigenvalue_error_of_a_stream.unit = "share of the noise-free sample's"

    def track_small_fits_in_two_threads(self):
        """0.5 would be perfect. Only free-threaded Python comes near that."""
        sets = [face.simulate.curves(1, 50, 3000, seed=seed).Y for seed in range(2)]

        def fit_all(n_threads):
            with ThreadPoolExecutor(n_threads) as pool:
                list(pool.map(lambda Y: [face.fit(Y).n_components for _ in range(300)], sets))

        return ratio(lambda: fit_all(2), lambda: fit_all(1), 9)

    track_small_fits_in_two_threads.unit = "times one thread"
