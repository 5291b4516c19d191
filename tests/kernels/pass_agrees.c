/* The pass against its formula, without Python, so that it can run under an emulator: make aarch64. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "projection.h"

enum { I = 37, J = 1013, PER_INTERVAL = 29, WIDTH = 4, C = J / PER_INTERVAL + WIDTH, WORDS = J / 64 + 1 };

typedef struct {
    double Z[I][C], row_squares[I], sums[J], squares[J];
    uint64_t gaps[I][WORDS];
} totals;

static double doubles[I * J], shift[J], weights[I], precision[J], bands[WIDTH][J];
static float floats[I * J];
static int32_t first[J], run[J];

static double uniform(void) { return rand() / (double)RAND_MAX; }

static double worst(const double *found, const double *expected, int n) {
    double error = 0;
    for (int k = 0; k < n; k++) error = isnan(found[k]) ? INFINITY : fmax(error, fabs(found[k] - expected[k]));
    return error;
}

static double error_of(int single, int by_column, int gaps, int weighted) {
    totals found = {0}, expected = {0};
    const ptrdiff_t row_step = by_column ? 1 : J, column_step = by_column ? I : 1;
    for (int i = 0; i < I; i++)
        for (int j = 0; j < J; j++) {
            const float y = gaps && uniform() < 0.2 ? NAN : (float)uniform();
            doubles[i * row_step + j * column_step] = floats[i * row_step + j * column_step] = y;
            const double x = isnan(y) ? 0 : y - shift[j], w = weighted ? weights[i] : 1, p = weighted ? precision[j] : 1;
            for (int k = 0; k < WIDTH; k++) expected.Z[i][first[j] + k] += x * p * bands[k][j];
            expected.row_squares[i] += weighted ? p * x * x : 0;
            expected.gaps[i][j / 64] |= (uint64_t)(y != y) << j % 64;
            expected.sums[j] += w * x;
            expected.squares[j] += w * x * x;
        }
    const ptrdiff_t size = single ? sizeof(float) : sizeof(double);
    const face_pass pass = {
        .Y = single ? (const char *)floats : (const char *)doubles, .single = single,
        .row_stride = row_step * size, .column_stride = column_step * size, .bottom = I, .right = J,
        .shift = shift, .weights = weighted ? weights : NULL, .precision = precision,
        .bands = bands[0], .band_stride = J, .width = WIDTH, .first = first, .run = run,
        .Z = found.Z[0], .z_stride = C, .row_squares = found.row_squares, .sums = found.sums, .squares = found.squares,
        .gaps = gaps ? found.gaps[0] : NULL, .n_words = WORDS,
    };
    face_project_baseline(pass);
    if (memcmp(found.gaps, expected.gaps, sizeof found.gaps)) return INFINITY;
    double error = worst(found.row_squares, expected.row_squares, I);
    for (int i = 0; i < I; i++) error = fmax(error, worst(found.Z[i], expected.Z[i], C));
    return fmax(error, fmax(worst(found.sums, expected.sums, J), worst(found.squares, expected.squares, J)));
}

int main(void) {
    for (int i = 0; i < I; i++) weights[i] = uniform();
    for (int j = J - 1; j >= 0; j--) {
        shift[j] = uniform();
        precision[j] = uniform();
        first[j] = j / PER_INTERVAL;
        run[j] = j + 1 < J && first[j + 1] == first[j] ? run[j + 1] + 1 : 1;
        for (int k = 0; k < WIDTH; k++) bands[k][j] = uniform();
    }
    double error = 0;
    for (int form = 0; form < 12; form++) error = fmax(error, error_of(form & 1, form >> 1 & 1, form >= 4, form >= 8));
    printf("largest error of the pass in 12 forms: %.1e\n", error);
    return !(error < 1e-11);
}
