"""FACE: the algorithm of Xiao, Zipunnikov, Ruppert and Crainiceanu, numbered as in their paper.

Y holds I curves of J points. B is the J x c matrix of B-splines, and P the penalty on their coefficients. The
smoother S = B (B'B + λP)⁻¹ B' is applied to both sides of the sample covariance K, and S K S is diagonalised
without forming anything J x J. Our curves are rows, so Y and Ỹ are the transposes of the paper's.
"""

from functools import partial

from .._inputs.options import Options
from .._linalg.decompose import decompose
from .._model.components import Components
from .._splines.space import Space
from .._summaries.moments import Moments
from .._summaries.summary import Summary
from .._typing import Floats
from .checks import Remedies, doubt_about_fit
from .estimate import Estimate
from .finish import Estimated, of_one_read
from .gaps import estimate_with_gaps
from .noise import limited_by_noise, paper_noise
from .rank import count_components
from .reading import Reading


def estimate_face(reading: Reading, options: Options) -> Estimated:
    """The paper's estimator, for curves that have had their first read."""
    # Step 1. Decompose (B'B)^(-1/2) P (B'B)^(-1/2) = U diag(s) U'.
    # Step 2. Keep s, and A_S = B (B'B)^(-1/2) U. For every λ, S = A_S (I + λ diag(s))⁻¹ A_S'.
    space = reading.space

    # Step 3. Find Ỹ = Y A_S, in the only read of Y. All that follows needs just Ỹ'Ỹ / I and the sum of Y².
    estimate = estimate_moments(space, reading.summary, options)
    moments = estimate.moments

    # Step 4. Select λ.
    smoothing = choose_smoothing(moments, options)

    # Steps 5 to 7. Smooth, and diagonalise.
    components = principal_components(moments, smoothing, options)

    # Then σ², and a check that the curves are as the method assumes. A fill value would explain any doubt.
    model = estimate.model(components, paper_noise(moments, smoothing), smoothing)
    check = partial(doubt_about_fit, model, moments, estimate.summary, options, Remedies.after(options))
    return of_one_read(model, estimate.summary, moments, None if reading.has_fill_value else check)


def estimate_moments(space: Space, summary: Summary, options: Options) -> Estimate:
    """The end of step 3: the mean and Ỹ'Ỹ / I. With gaps they are expectations, as in section 4.2."""
    if summary.gaps is None:
        return Estimate.of_complete(space, summary, options.n_means)
    return estimate_with_gaps(space, summary, options)


def choose_smoothing(moments: Moments, options: Options) -> float:
    """Step 4: the λ that minimises PGCV(λ) = Σ |y - Sy|² / (1 - α tr(S) / J)², unless one is given.

    By Proposition 2 that needs only s, the diagonal of Ỹ'Ỹ, and the sum of squares outside the splines.
    """
    if options.smoothing is not None:
        return float(options.smoothing)
    smoothing = moments.space.choose_smoothing(moments.variances, moments.residual, options.gcv_alpha)
    return smoothing if options.center else limited_by_noise(moments, smoothing, options.gcv_alpha)


def principal_components(moments: Moments, smoothing: float, options: Options) -> Components:
    """Steps 5 to 7: the eigenvalues and eigenfunctions of S K S that the options ask for."""
    space = moments.space

    # Step 5. Σ_S = (I + λ diag(s))⁻¹, which is diagonal.
    shrinkage = space.shrinkage(smoothing)

    # Step 6. Decompose Σ_S Ỹ'Ỹ Σ_S / I = A Σ A'. The metric makes this hold for integrals over the grid.
    smoothed = space.metric.covariance(moments.covariance, shrinkage)
    pairs = decompose(smoothed, space.greatest_rank, options.n_components, options.pve)
    count = count_components(pairs.values, options) if pairs.is_whole else len(pairs.values)

    # Step 7. S K S = (A_S A) Σ (A_S A)', so the eigenfunctions are A_S A. They are kept as splines.
    coefficients = space.coefficients_of(pairs.vectors(count))
    coefficients *= space.signs(coefficients)

    further = pairs.values[count:] if pairs.is_whole else partial(_rest_of, count, moments, shrinkage)
    return Components(pairs.values[:count].copy(), coefficients, pairs.total, further=further)


def _rest_of(count: int, moments: Moments, shrinkage: Floats) -> Floats:
    """The rest of Σ, which step 6 did not need to find."""
    smoothed = moments.space.metric.covariance(moments.covariance, shrinkage)
    return decompose(smoothed, moments.space.greatest_rank).values[count:]


def pooled_noise(moments: Moments) -> float:
    """The σ² that FACE would report, for estimators that have no single λ."""
    return paper_noise(moments, choose_smoothing(moments, Options()))
