"""Components that stand above the noise, each smoothed by its own λ, with variances free of both."""

from dataclasses import dataclass, replace

import numpy as np

from ..._errors import warn
from ..._inputs.options import Options
from ..._kernels.linalg import Eigensystem
from ..._model.model import Model
from ..._model.posterior import NOISE_FLOOR
from ..._model.prior import smoothing_for_known_noise, spiked_model
from ..._splines.space import Space
from ..._summaries.moments import Moments
from ..._typing import Floats
from ..smoothing import components_of_root, keep

_MARGIN = 2.5  # Tracy-Widom units above the edge; noise alone passes it about once in 200 data sets
_FAINT = 0.01  # of the noise's variance; that of a component which is asked for but does not stand out
_LEADING = 10  # components that do not count as the error of one another's loadings
# A leading component takes more than an even share of the rest, since it was picked for its size and since
# large curves have large errors.
_OWN_SHARE = 2
_NO_SHRINKAGE = 1e-6  # the candidates for λ run from removing this share of any coordinate to keeping it
_STEP = 0.25  # in log λ
_GAIN = 3  # what is left is smoothed as if it were this much stronger, since few curves must reveal it
_TRUSTED = 1.25  # the factor by which the eigenvalues may correct the noise that second differences gave
_ROUNDS = 20  # of counting components and estimating the noise from the rest; a few are enough


@dataclass(frozen=True)
class Signal:
    """The smooth directions in which the curves vary by more than their noise.

    Attributes
    ----------
    root, smoothing
        Rows of coordinates whose outer products sum to the signal's covariance, and the λ of each.
    noise
        The variance of a coordinate's noise.
    n_clear
        How many of the rows stand above the noise; any others were asked for.
    """

    root: Floats
    smoothing: Floats
    noise: float
    n_clear: int


def adapt_components(model: Model, moments: Moments, options: Options, may_be_none: bool = False) -> Model:
    """The model with its components. Its `noise_variance` comes in as a first estimate."""
    signal = find_signal(moments, model.noise_variance, options)
    root = signal.root
    if not signal.n_clear and options.n_components is None:
        if may_be_none:
            root = root[:0]
        else:
            warn("no component stands above the noise, so the one that is kept may mean nothing")
    # The prior follows from the moments, and is to have this noise.
    residual = signal.noise * max(moments.space.spare_points, 1) / moments.correction
    return replace(
        model,
        components=keep(components_of_root(moments.space, root, Options(pve=1)), options),
        noise_variance=signal.noise,
        smoothing=float(np.median(signal.smoothing)),
        moments=replace(moments, residual=residual),
    )


def find_signal(moments: Moments, noise: float, options: Options) -> Signal:
    """First the components that show as they are, and then those that show once the rest is smoothed."""
    space = moments.space
    size = len(space.s)
    most = int(min(size, moments.space.n_points, np.ceil(moments.dof)))
    system = _Spectrum(moments, np.ones(size), np.empty((size, 0)))
    count, noise = _count_and_noise(moments, system.values * moments.correction, noise, most)
    unit = noise / moments.correction
    axes = system.vectors(count)

    n_clear = count
    wanted = min(options.n_components or 1, most)
    if count < most:
        left = np.maximum(moments.variances - axes**2 @ system.values[:count], 0) / unit
        left += (axes**2).sum(axis=1)  # the noise that went with those components
        smoothing = smoothing_for_known_noise(space, 1 + (left[None] - 1) * _GAIN, np.ones(1))
        shrinkage = np.sqrt(space.shrinkage(float(smoothing[0])))
        rest = _Spectrum(moments, shrinkage, axes)
        edge = _edge(shrinkage**2, max(moments.dof - count, 1), moments.dof)
        n_clear = min(count + int(np.count_nonzero(rest.values > edge * unit)), most)
        more = rest.vectors(max(n_clear, wanted) - count) * shrinkage[:, None]
        axes = np.hstack([axes, more - axes @ (axes.T @ more)])

    root = axes.T
    dof = np.full(len(root), float(size))
    for _ in range(2):  # smooth loadings give better scores, and those give better loadings
        root, smoothing = _smooth_loadings(moments, root, dof, unit, options)
        dof = space.shrinkage(smoothing).sum(axis=1)
    return Signal(root, smoothing, noise, n_clear)


def _smooth_loadings(
    moments: Moments, root: Floats, dof: Floats, unit: float, options: Options
) -> tuple[Floats, Floats]:
    """The loadings of the scores along the rows of `root`, whose smoothers had `dof`, smoothed; each λ."""
    space = moments.space
    axes = np.asarray(np.linalg.qr(root.T)[0], float)
    products = moments.times(axes)
    values, turn = np.linalg.eigh(axes.T @ products)
    values = np.maximum(values[::-1], NOISE_FLOOR * unit)
    turn = turn[:, ::-1]
    loadings = (products @ turn / np.sqrt(values)).T
    variances = unit * _without_noise(values / unit, dof @ turn**2 / moments.dof)

    metric = space.metric
    if not isinstance(metric, float):  # the components are to be judged under the quadrature
        sized = loadings @ metric
        turn = np.linalg.eigh(sized @ sized.T)[1][:, ::-1]
        loadings = turn.T @ loadings
        variances = variances @ turn**2

    if options.smoothing is None:
        errors = _errors(moments, loadings, unit) * options.gcv_alpha
        smoothing = _least_risk(space, loadings**2, errors)
        if not isinstance(metric, float):  # a feature in a noisy place counts little in the coordinates
            sizes = np.einsum("ab,ab->a", metric, metric)
            smoothing = np.minimum(smoothing, _least_risk(space, sizes * loadings**2, sizes * errors))
    else:
        smoothing = np.full(len(values), float(options.smoothing))
    smooth = loadings * space.shrinkage(smoothing)
    return smooth * np.sqrt(variances / ((smooth**2).sum(axis=1) + 1e-300))[:, None], smoothing


def _without_noise(values: Floats, ratios: Floats) -> Floats:
    """Sample variances over the noise's, less what noise adds to them; slight if they are below its edge."""
    variances = _FAINT * np.sqrt(ratios) * np.clip(values, _FAINT, 1 / _FAINT)
    above = values > (1 + np.sqrt(ratios)) ** 2
    variances[above] = spiked_model(values[above], ratios[above])[0]
    return np.asarray(variances)


def _errors(moments: Moments, loadings: Floats, unit: float) -> Floats:
    """The variance of each loading's coordinates: the rest of the curves, correlated with it by chance."""
    n_leading = max(min(_LEADING, len(loadings), int(moments.dof) - 2), 1)
    last = np.maximum(np.arange(len(loadings)), n_leading - 1)
    rest = moments.variances - np.cumsum(loadings**2, axis=0)[last]
    noise = unit / moments.dof
    return np.asarray(
        noise + _OWN_SHARE * np.maximum(rest / np.maximum(moments.dof - 1 - last, 1)[:, None] - noise, 0)
    )


def _least_risk(space: Space, squares: Floats, errors: Floats) -> Floats:
    """For each row of squared coordinates, the λ of least unbiased risk, given their errors' variances."""
    penalised = space.s[space.s > 0]
    if not len(penalised):
        return np.zeros(len(squares))
    candidates = np.exp(
        np.arange(np.log(_NO_SHRINKAGE / penalised[-1]), -np.log(_NO_SHRINKAGE * penalised[0]), _STEP)
    )
    kept = space.shrinkage(candidates)
    removed = 1 - kept
    return np.asarray(candidates[(squares @ (removed**2).T - 2 * errors @ removed.T).argmin(axis=1)])


def _count_and_noise(moments: Moments, values: Floats, noise: float, most: int) -> tuple[int, float]:
    """How many eigenvalues stand above the noise, and the noise that the others and the residual show."""
    size = len(moments.variances)
    n_points = moments.space.n_points
    least = NOISE_FLOOR * float(values.sum()) / n_points
    first = noise = max(noise, least)
    count = -1
    for _ in range(_ROUNDS):
        edge = _edge(np.ones(size), moments.dof, moments.dof)
        earlier = count
        count = min(int(np.count_nonzero(values > edge * noise)), most)
        left = (n_points - count) * (1 - count / moments.dof)
        if count == earlier or left < n_points / 4:
            break
        shown = (values[count:].sum() + moments.residual * moments.correction) / left
        noise = float(np.clip(shown, max(first / _TRUSTED, least), first * _TRUSTED))
    return count, noise


def _edge(variances: Floats, n_curves: float, divisor: float) -> float:
    """What the largest eigenvalue of a sample of noise with these variances seldom exceeds.

    The edge of the Marchenko-Pastur law is the least of x (1 + Σ v / (x - v) / n) over x > max v, and the
    scale of the fluctuations about it is that of El Karoui (2007), Annals of Probability 35, 663-714.
    """
    x = variances.max() * (1 + np.geomspace(0.5, 2 * np.sqrt(len(variances)), 40) / np.sqrt(n_curves))
    shares = variances / (x[:, None] - variances)
    edges = x * (1 + shares.sum(axis=1) / n_curves)
    best = int(edges.argmin())
    scale = x[best] * np.cbrt(1 + (shares[best] ** 3).sum() / n_curves) / n_curves ** (2 / 3)
    return float(edges[best] + _MARGIN * scale) * n_curves / divisor


class _Spectrum:
    """The eigenpairs of the moments without some of their eigenvectors, and then scaled on both sides."""

    def __init__(self, moments: Moments, scale: Floats, removed: Floats) -> None:
        self._root = None
        if moments.full is None and moments.root is not None and len(moments.root) < len(scale):
            self._root = (moments.root - moments.root @ removed @ removed.T) * scale
            self._system = Eigensystem(self._root @ self._root.T)
        else:
            rest = moments.matrix - moments.times(removed) @ removed.T
            self._system = Eigensystem(rest * np.outer(scale, scale))
        self.values = np.maximum(self._system.values, 0)

    def vectors(self, count: int) -> Floats:
        vectors = self._system.vectors(count)
        return vectors if self._root is None else np.asarray(np.linalg.qr(self._root.T @ vectors)[0], float)
