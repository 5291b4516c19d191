"""A block's leading loadings: smoothed, and with variances that are free of noise and of shrinkage."""

from dataclasses import dataclass

import numpy as np

from ..._inputs.options import Options
from ..._linalg.decompose import symmetric_power
from ..._linalg.products import forms, gram, paired
from ..._typing import Floats
from ..rank import bulk_edge, without_noise
from ..smoother import Smoothed
from .block import Block
from .plan import Plan
from .rest import Rest
from .separation import Separation

_LEADING = 10  # components; chance correlations among them only rotate them, and so are no error
_PROBES = 2  # loadings that show how rough the rest of the curves is
_SLIGHT = 0.005  # of the noise; a lesser rest would not move λ, and is not worth probing
# A leading component takes more than an even share of the rest, since it was picked for its size and since
# large curves have large errors.
_OWN_SHARE = 2
_CLEAN = 0.05  # of a loading's squared norm
_LIKE_COUNTS = 0.5  # of the noise's variation along the grid, that the mean explains
_ERRORS = 3  # standard errors


@dataclass(frozen=True)
class Loadings:
    """The smooth mean and components.

    Attributes
    ----------
    root, beyond
        Rows whose outer products sum to the components' covariance; and the integrated variance of the signal
        that they leave, which is 0 if they are all that stand above the noise.
    smoothing
        The given λ, or the median of the components' own; on an image, one for each axis.
    errors, dof, mean_error
        For each row, the sum of squared errors that is expected under the precision, and its smoother's
        degrees of freedom; and the first of these for the mean.
    uncertainty
        Those errors, as a process along the grid.
    """

    mean: Floats
    root: Floats
    beyond: float
    smoothing: Floats
    errors: Floats
    dof: Floats
    mean_error: float
    uncertainty: Rest


def smooth_loadings(block: Block, found: Separation, plan: Plan, options: Options) -> Loadings:
    """Smooth the mean as one more loading, in front of those that the plan keeps."""
    sample = block.sample
    noise = found.noise
    level = float(noise.mean())
    precision = level / noise if sample.shares is None else level * sample.shares / noise
    noise_integral = float(noise @ sample.quadrature)

    # The user's weights say which components lead. If all are kept, those weights come in after the
    # smoothing, which spares the other loadings a noisy curve's errors.
    mixing = found.rotation[: max(plan.n_kept, found.n_clear)]
    if block.is_reweighted and plan.is_cut:
        mixing = block.by_size(_to_own_weights(block, mixing) @ mixing)
    mixing = mixing[: plan.n_kept]
    sizes = forms(mixing, block.quadrature_gram)
    rows = np.empty((1 + len(mixing), len(noise)))
    offset = float(sample.summary.shift.mean())
    np.subtract(sample.summary.shift, offset, out=rows[0])
    np.matmul(mixing, block.loadings, out=rows[1:])
    errors = np.empty(len(rows))
    errors[0] = level * (sample.weights**2 @ block.noise.by_curve)
    errors[1:] = level * forms(mixing, block.errors)

    # Loadings beyond the wanted ones stay as they are, if they have too little noise to disturb the others.
    is_clean = plan.is_cut and errors[-1] / level * noise_integral < _CLEAN * sizes[-1]
    own = slice(0, 1 + plan.n_wanted if is_clean else len(rows))
    raw = rows[own]
    smoothed, smoothing = _smooth(block, found, plan, raw, precision, errors[own], options)
    dof = np.full(len(rows), float(len(noise)))
    dof[own] = smoothed.dof
    if not precision.all():
        for row in (*smoothed.rows, *rows):
            sample.domain.bridge(row, precision > 0)

    mean = _with_its_total(smoothed.rows[0], raw[0], noise, sample.quadrature)
    scales = _to_true_variances(
        block, raw[1:], smoothed.rows[1:], dof[own][1:], errors[own][1:], precision, level
    )
    np.multiply(smoothed.rows[1:], scales[:, None], out=raw[1:])

    expected = errors * dof
    variance = smoothed.variance + errors[own.stop :].sum() / level * noise
    if not precision.all():  # where nothing was observed, the error is at most what the curves vary by
        variance = np.where(precision > 0, variance, np.minimum(variance, sample.total / len(noise)))
    uncertainty = Rest(variance, variance * (expected @ dof / expected.sum() / len(noise)))
    if block.is_reweighted and not plan.is_cut:
        reweighting = _to_own_weights(block, mixing)
        rows[1:], expected[1:] = reweighting @ rows[1:], reweighting**2 @ expected[1:]
    beyond = 0.0
    if plan.is_cut:
        total = sample.summary.squares @ sample.quadrature / sample.summary.total_weight
        noise_left = noise_integral * block.noise_left(found.rotation[: plan.n_kept])
        beyond = max(total - sizes.sum() - noise_left / (block.weights @ block.noise.by_curve), 0)
    return Loadings(
        mean + offset, rows[1:], beyond, smoothing, expected[1:], dof[1:], expected[0], uncertainty
    )


def _smooth(
    block: Block,
    found: Separation,
    plan: Plan,
    raw: Floats,
    precision: Floats,
    errors: Floats,
    options: Options,
) -> tuple[Smoothed, Floats]:
    """The rows, of which the first is the mean; and the given λ, or the median of the others' own."""
    sample = block.sample
    smoother = sample.domain.smoother
    if options.smoothing is not None:
        smoothing = np.full(len(raw), float(options.smoothing))
        smoothing[:1] = smoother.choose(raw[:1], precision, errors[:1], np.zeros(1), raw[:0], 0.0)
        return smoother.apply(raw, precision, smoothing, errors), np.array(options.smoothing, float)

    # A loading's error is also the rest of the curves, correlated with its scores by chance. Components
    # that are kept only rotate one another, so for them no more bias is accepted than the noise gives.
    leading = found.rotation[:_LEADING]
    dropped = block.variance_beyond(found.rotation[: min(plan.n_wanted, plan.n_kept)], found.noise)
    noise = float(found.noise @ sample.quadrature)
    rest = min(block.variance_beyond(leading, found.noise), dropped + noise)
    rest *= rest > _SLIGHT * noise
    chance = np.full(len(raw), options.gcv_alpha * _OWN_SHARE * rest / max(block.n_curves - len(leading), 1))
    chance[0] = 0
    probes = found.rotation[: _LEADING + _PROBES][-_PROBES:] @ block.loadings if rest else raw[:0]
    assumed = np.append(errors[0], options.gcv_alpha * errors[1:])
    smoothing = smoother.choose(raw, precision, assumed, chance, probes, errors[-1])
    smoothed = smoother.apply_locally(raw, precision, smoothing, errors)
    return smoothed, np.sort(smoothing[..., 1:])[..., (len(raw) - 1) // 2]


def _with_its_total(smooth: Floats, raw: Floats, noise: Floats, quadrature: Floats) -> Floats:
    """The smooth mean, plus what it lost of the raw mean's integral, as far as the noise follows the mean.

    Counts get a high precision where they happen to be low, which pulls a smooth mean down.
    """
    deviations = noise / noise.mean() - 1
    r_squared = (deviations @ raw) ** 2 / ((deviations @ deviations) * (raw @ raw) + 1e-300)
    share = min(r_squared / _LIKE_COUNTS, 1)
    return smooth + noise * float(share * (quadrature @ (raw - smooth)) / (quadrature @ noise))


def _to_own_weights(block: Block, rotation: Floats) -> Floats:
    """The symmetric root of these scores' covariance under the user's weights.

    Noisy curves have less weight in the block's loadings, but must have their full weight in the variances.
    """
    weights = block.sample.weights
    scores = rotation @ block.scores
    scores -= block.center * (scores @ weights)[:, None]
    return symmetric_power(gram(scores, weights), 0.5)


def _to_true_variances(
    block: Block, raw: Floats, smooth: Floats, dof: Floats, errors: Floats, precision: Floats, level: float
) -> Floats:
    """The factors that give smooth rows the variances that the components would have without noise."""
    sample = block.sample
    quadrature = sample.quadrature
    sizes = paired(smooth, smooth, precision) + 1e-300
    slopes = paired(smooth, raw, precision) / sizes

    # Along a smooth row the curves vary as in a spiked model, whose dimension is the smoother's dof.
    unit = level * (1 - block.center * float(sample.weights @ sample.weights))
    values = slopes**2 * sizes / unit
    ratios = dof * errors / level
    above = values > bulk_edge(ratios)

    # What the smoother removed counts too, as far as it is more than noise.
    norms = paired(smooth, smooth, quadrature) + 1e-300
    noise = quadrature / np.where(precision > 0, precision, np.inf)
    expected = noise.sum() * (1 - dof / len(noise)) + _ERRORS * np.sqrt(2 * noise @ noise)
    removed = paired(raw, raw, quadrature) - slopes**2 * norms - errors * expected
    along = np.sqrt(without_noise(values, ratios) * unit) / np.sqrt(sizes)  # a row may be all zeros
    return np.asarray(np.hypot(along, above * np.sqrt(np.maximum(removed, 0)) / np.sqrt(norms)))
