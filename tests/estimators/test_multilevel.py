import datetime

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

import face

from .. import reference
from ..reference import assert_close, rms

SUBJECT = np.repeat(np.arange(40), np.arange(40) % 4 + 1)
VISIT = np.concatenate([np.arange(n) for n in np.bincount(SUBJECT)])
OWN = face.simulate.curves(2, len(SUBJECT), 120, noise_variance=0.2, seed=1)
SHARED = face.simulate.curves(1, 40, 120, seed=0).signal[SUBJECT]
Y = SHARED + OWN.Y
GAPPY = face.simulate.gaps(Y, seed=0)


def test_covariances_match_the_sums_over_pairs():
    model = face.fit_multilevel(Y, SUBJECT, knots=15, smoothing=(2.0, 9.0), n_components=(3, 2))
    first, second = np.nonzero(np.triu(SUBJECT[:, None] == SUBJECT, 1))
    within = (Y[first] - Y[second]).T @ (Y[first] - Y[second]) / (2 * len(first))
    for level, K in (model.between, np.cov(Y.T, bias=True) - within), (model.within, within):
        S = reference.smoother(model.t, level.smoothing, 15)
        assert_close(level.eigenvalues, reference.eigenpairs(S @ K @ S, model.t)[0][: level.n_components])
    assert (model.between.smoothing, model.within.n_components) == (2.0, 2)


def joint_posterior(curves, upper, lower, noise):
    """The standardised scores of one subject, given each level's loadings."""
    loadings = np.vstack([np.tile(upper, len(curves)), scipy.linalg.block_diag(*[lower] * len(curves))])
    scores = reference.posterior_scores(curves.ravel(), loadings, 1.0, noise)
    return scores[: len(upper)], scores[len(upper) :].reshape(len(curves), -1), scores @ loadings


def test_scores_are_the_joint_blup():
    model = face.fit_multilevel(Y, SUBJECT, knots=15)
    scales = [np.sqrt(level.eigenvalues) for level in (model.between, model.within)]
    loadings = (
        model.between.eigenfunctions * scales[0][:, None],
        model.within.eigenfunctions * scales[1][:, None],
    )
    for subject in range(4):
        upper, lower, fitted = joint_posterior(
            Y[subject == SUBJECT] - model.mean, *loadings, model.noise_variance
        )
        assert_close(model.between.scores[subject], upper * scales[0])
        assert_close(model.within.scores[subject == SUBJECT], lower * scales[1])
        assert_close((model.predict(Y, SUBJECT) - model.mean)[subject == SUBJECT].ravel(), fitted)


def test_gaps_are_filled_from_all_of_a_subjects_curves():
    model = face.fit_multilevel(Y, SUBJECT, knots=15)
    priors = [level._model.prior for level in (model.between, model.within)]
    loadings = [(reference.basis(model.t, 15) @ reference.prior_root(prior)).T for prior in priors]
    curves = GAPPY[SUBJECT == 3]
    fitted = joint_posterior(curves - model.mean, *loadings, priors[1].noise)[2].reshape(curves.shape)
    filled = np.where(np.isnan(curves), model.mean + fitted, curves)
    for found, expected in zip(
        model.transform(curves, [0] * 4), model.transform(filled, [0] * 4), strict=True
    ):
        assert_close(found, expected, 1e-8)


@pytest.mark.parametrize("curves", [Y, GAPPY])
def test_order_units_and_labels_do_not_matter(curves):
    model = face.fit_multilevel(curves, SUBJECT, VISIT)
    assert rms(model.predict(curves, SUBJECT, VISIT) - SHARED - OWN.signal) < 0.2
    for found, level in zip(
        model.transform(curves, SUBJECT, VISIT), (model.between, model.within), strict=True
    ):
        assert_close(found, level.scores)
    order = np.random.default_rng(0).permutation(len(Y))
    days = [datetime.date(2020, 1, 1 + int(v)) for v in VISIT[order]]
    other = face.fit_multilevel(1e-3 * curves[order], [("site", int(s)) for s in SUBJECT[order]], days)
    assert other.subjects[5] == ("site", 5)
    assert_close(other.between.scores, 1e-3 * model.between.scores, 1e-7)
    assert_close(other.within.scores, 1e-3 * model.within.scores[order], 1e-7)


@pytest.mark.parametrize("by_subject", [False, True])
def test_long_gaps_move_no_variance_between_levels(by_subject):
    """Left as the fills have them, the four ratios would be 0.84, 0.70, 1.46 and 2.0."""
    subject = np.arange(4800) // 3
    ratios = []
    for seed in range(0, 12, 2):
        whole = face.simulate.curves(3, 1600, 200, seed=seed).signal[subject]
        whole += face.simulate.curves(4, 4800, 200, seed=seed + 1).Y
        short = np.random.default_rng(seed).random(4800)[subject if by_subject else slice(None)] < 0.3
        padded = np.where(short[:, None] & (np.arange(200) >= 100), np.nan, whole)
        model, expected = (face.fit_multilevel(curves, subject, knots=15) for curves in (padded, whole))
        found, wanted = (
            np.r_[own.between.eigenvalues[:2], own.within.eigenvalues[:2]] for own in (model, expected)
        )
        ratios.append(found / wanted)
    assert_allclose(np.mean(ratios, axis=0), 1, rtol=0.1)


def test_visit_means():
    effect = np.outer(VISIT == 1, 10 * OWN.t**2)
    model, plain = face.fit_multilevel(Y + effect, SUBJECT, VISIT), face.fit_multilevel(Y, SUBJECT, VISIT)
    assert_allclose(model.within.eigenvalues[:3], plain.within.eigenvalues[:3], rtol=1e-6)
    assert rms(model.visit_means[1] - plain.visit_means[1] - 10 * OWN.t**2) < 0.1
    assert face.fit_multilevel(Y, SUBJECT).visit_means is None


def test_where_everyone_came_visit_means_are_averages():
    subject, visit = np.divmod(np.arange(len(Y)), 4)
    model = face.fit_multilevel(Y, subject, visit)
    assert rms(model.visit_means[1] - Y[visit == 1].mean(axis=0)) < 0.1


@pytest.mark.parametrize(
    "options",
    [{}, {"adaptive": True}, {"adaptive": True, "weighting": "subject"}, {"seen": 0.7}, {"seen": 0.08}],
)
def test_selective_drop_out_is_no_change_between_visits(options):
    """Plain averages of those who came would show a change of 0.8, and a share of 0.55."""
    options, rng, t = dict(options), np.random.default_rng(0), np.linspace(0, 1, 100)
    levels = rng.normal(size=600)
    subject = np.r_[np.arange(600), np.flatnonzero(levels > 0)]
    visit = np.arange(len(subject)) >= 600
    curves = levels[subject, None] + rng.normal(0, 0.2, (len(subject), 1)) * 2**0.5 * np.sin(2 * np.pi * t)
    curves += rng.normal(0, 0.2, curves.shape)
    curves[:, 1:][rng.random((len(curves), 99)) > options.pop("seen", 1)] = np.nan
    model = face.fit_multilevel(curves, subject, visit, t, **options)
    assert rms(model.visit_means[True] - model.visit_means[False]) < 0.1
    assert model.between_share == pytest.approx(1 / 1.04, abs=0.02)


def test_degenerate_levels():
    own = np.outer(np.random.default_rng(0).normal(size=len(Y)), OWN.eigenfunctions[0])
    model = face.fit_multilevel(SHARED + own, SUBJECT)
    assert model.within.scores.shape == (len(Y), 1)
    assert_close(model.predict(SHARED + own, SUBJECT), SHARED + own, 0.01)
    model = face.fit_multilevel(SHARED, SUBJECT)
    assert (model.within.n_components, model.between_share) == (0, 1)
    assert_close(model.predict(SHARED, SUBJECT), SHARED, 1e-3)


def test_an_empty_curve_is_predicted_by_its_subject():
    curves = np.where(np.arange(len(Y))[:, None] == 9, np.nan, Y)
    with pytest.warns(face.FaceWarning, match="row 9"):
        model = face.fit_multilevel(curves, SUBJECT)
    assert not model.within.scores[9].any()
    assert_close(
        model.between.scores,
        face.fit_multilevel(np.delete(Y, 9, 0), np.delete(SUBJECT, 9)).between.scores,
        0.02,
    )


def test_bad_input_is_named():
    model = face.fit_multilevel(Y, SUBJECT, VISIT)
    for call, message in [
        (lambda: face.fit_multilevel(Y, np.arange(len(Y))), "repeats are needed"),
        (lambda: face.fit_multilevel(Y, SUBJECT * 0), "one subject"),
        (lambda: face.fit_multilevel(Y, SUBJECT[1:]), "one label for each"),
        (lambda: face.fit_multilevel(Y, [None, *SUBJECT[1:]]), "missing in row 0"),
        (lambda: face.fit_multilevel(Y, SUBJECT, np.arange(len(Y))), "visit"),
        (lambda: face.fit_multilevel(Y, SUBJECT, pve=(0.9, 0.9, 0.9)), "pair"),
        (lambda: model.transform(Y, SUBJECT), "needs visit"),
        (lambda: model.predict(Y, SUBJECT, VISIT + 1), "visit 4 was not seen"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_one_subject_with_most_of_the_curves():
    rng = np.random.default_rng(0)
    subject = np.repeat(np.arange(60), [300] + [3] * 59)
    effects = rng.normal(size=60)
    waves = 2**0.5 * np.array([np.sin(2 * np.pi * OWN.t), np.cos(2 * np.pi * OWN.t)])
    own = rng.normal(0, 0.7, len(subject))
    curves = np.c_[effects[subject], own] @ waves + rng.normal(0, 0.3, (477, 120))
    within = np.mean([own[subject == k].var(ddof=1) for k in range(60)])
    with pytest.warns(face.FaceWarning, match="subject 0 has 63%.*weighting='subject'"):
        face.fit_multilevel(curves, subject)
    for given in curves, face.simulate.gaps(curves, seed=0):
        model = face.fit_multilevel(given, subject, weighting="subject")
        assert model.between.eigenvalues[0] == pytest.approx(effects.var(), rel=0.05)
        assert model.within.eigenvalues[0] == pytest.approx(within, rel=0.1)


def test_noise_in_the_span_of_the_between_level_makes_no_within_component():
    """The span was fitted to these curves, so against the usual limit it would in half of the data sets."""
    subject = np.arange(120) // 2
    counts = []
    for seed in range(16):
        signal = face.simulate.curves(5, 60, 300, seed=seed).signal[subject]
        curves = np.random.default_rng(seed + 50).normal(signal, 0.1)
        counts.append(face.fit_multilevel(curves, subject, adaptive=True, pve=1).within.n_components)
    assert np.count_nonzero(counts) <= 2
