/* See windows.h. */
#include <math.h>

#include "dot.h"
#include "windows.h"

enum { LEVELS = 2 };         /* of bands that are wider than the smoother's */
enum { WIDER = 4 };          /* a band's window is so many of the last band's bandwidths */
enum { FEWEST_WINDOWS = 8 }; /* on the grid; a smoother row has no room for flat stretches */

static const double BAND_SHARE = 0.6;  /* of the variance that a smoother lets through, in the next band */
static const double FLAT = 2;          /* times the noise; a band is removed where its mean square is under that */
static const double BIAS_SHARE = 0.25; /* of a smoother's Bayesian variance, on average */
static const double SHARP = 6;         /* residuals stay if a window exceeds noise by so many variances, plus 2 log n */

INLINE double larger(double a, double b) { return a > b ? a : b; }

INLINE double smaller(double a, double b) { return a < b ? a : b; }

/* The mean of each value and up to `reach` neighbours each way, where 2 reach < n. */
static void running_mean(const double *restrict values, double *restrict out, ptrdiff_t n, ptrdiff_t reach) {
    const double scale = 1.0 / (2 * reach + 1);
    double held = face_total(values, reach);
    ptrdiff_t j = 0;
    for (; j <= reach; j++) out[j] = (held += values[j + reach]) / (j + reach + 1);
    vec carried = splat(held);
    for (; j + LANES <= n - reach; j += LANES)
        VEC(out + j) = running_sums(VEC(values + j + reach) - VEC(values + j - reach - 1), &carried) * scale;
    for (held = LANE(carried, 0); j < n - reach; j++)
        out[j] = (held += values[j + reach] - values[j - reach - 1]) * scale;
    for (; j < n; j++) out[j] = (held -= values[j - reach - 1]) / (n - j + reach);
}

/* Gives the residuals back to the fit where they are too large for noise. Returns the sum of their shares. */
static double restore_peaks(face_row p, ptrdiff_t reach, double *restrict squares, double *restrict energy) {
    const double *restrict raw = p.raw, *restrict precision = p.precision;
    double *restrict fit = p.fit, *restrict change = p.change;
    for (ptrdiff_t j = 0; j < p.n; j++) squares[j] = (raw[j] - fit[j]) * (raw[j] - fit[j]) * precision[j];
    const double margin = 1 + (SHARP + 2 * log(p.n)) / (2 * reach + 1);
    const double noise = margin * larger(face_total(squares, p.n) / p.n, p.error);
    running_mean(squares, energy, p.n, reach);
    double shares = 0;
    for (ptrdiff_t j = 0; j < p.n; j++)
        if (energy[j] > noise) {
            const double share = 1 - noise / energy[j];
            fit[j] += share * (raw[j] - fit[j]);
            change[j] += p.weight * share * (p.n - p.dof);
            shares += share;
        }
    return shares;
}

/* Takes a band from the fit where it is no larger than noise. Returns the sum of the shares that were taken. */
static double flatten(face_row p, const double *restrict band, double *restrict energy, double noise, double band_dof) {
    double *restrict fit = p.fit, *restrict change = p.change;
    for (ptrdiff_t j = 0; j < p.n; j++) energy[j] = larger(energy[j], noise);
    for (ptrdiff_t j = 0; j < p.n; j++) {
        energy[j] = noise / energy[j];
        fit[j] -= energy[j] * band[j];
        change[j] -= p.weight * band_dof * energy[j];
    }
    return face_total(energy, p.n);
}

/* The smoother's bias lies where the row is rough. */
static void add_bias(face_row p, const double *restrict energy) {
    double *restrict change = p.change;
    const double least_dof = BIAS_SHARE * p.dof, scale = least_dof * p.n / (face_total(energy, p.n) + 1e-300);
    ptrdiff_t j = 0;
    for (; j + LANES <= p.n; j += LANES) {
        const vec bias = scale * VEC(energy + j) - least_dof, most_dof = splat(p.n - p.dof);
        VEC(change + j) += p.weight * choose(is_less(bias, most_dof), keep(bias, is_less(splat(0), bias)), most_dof);
    }
    for (; j < p.n; j++) change[j] += p.weight * smaller(larger(scale * energy[j] - least_dof, 0), p.n - p.dof);
}

/* `current` becomes the band by which it differs from `smoother`. */
static void split(face_row p, double *restrict current, const double *restrict smoother, double *restrict squares) {
    for (ptrdiff_t j = 0; j < p.n; j++) {
        current[j] -= smoother[j];
        squares[j] = current[j] * current[j] * p.precision[j];
    }
}

double FACE_LOOP(face_localise)(face_row p) {
    const ptrdiff_t n = p.n;
    double *current = p.work, *smoother = current + n, *scratch = smoother + n, *energy = scratch + n;
    double bandwidth = n / larger(p.dof, 1), gained = 0;
    for (ptrdiff_t j = 0; j < n; j++) current[j] = p.fit[j];
    if (bandwidth > 1.5) gained = (n - p.dof) * restore_peaks(p, least((ptrdiff_t)(bandwidth / 2), 2), scratch, energy);

    for (int level = 0; level < LEVELS; level++) {
        const ptrdiff_t reach = (ptrdiff_t)(bandwidth * WIDER / 2);
        if (FEWEST_WINDOWS * (2 * reach + 1) > n) break;
        double *band = current;
        running_mean(current, scratch, n, reach);
        running_mean(scratch, smoother, n, reach);
        split(p, band, smoother, scratch);
        running_mean(scratch, energy, n, 2 * reach);
        if (level == 0) add_bias(p, energy);
        const double wider = 1.5 * (2 * reach + 1); /* points whose mean varies as little as this triangle's */
        const double band_dof = n / bandwidth - n / wider;
        gained -= band_dof * flatten(p, band, energy, FLAT * BAND_SHARE * p.error / bandwidth, band_dof);
        bandwidth = wider, current = smoother, smoother = band;
    }
    return p.dof + gained / n;
}
