/* See grouped.h. */
#include "grouped.h"
#include "simd.h"

enum { AHEAD = 1024 }; /* bytes */

INLINE void add_curves(const face_curves *p, int single, ptrdiff_t step) {
    ptrdiff_t j = 0;
    for (; j + 2 * LANES <= p->n_points; j += 2 * LANES) {
        vec values[FACE_CURVES][2];
        for (int c = 0; c < FACE_CURVES; c++) {
            prefetch(p->curves[c] + j * step, AHEAD);
            for (int v = 0; v < 2; v++) {
                const ptrdiff_t at = j + v * LANES;
                values[c][v] = unless_nan(load(p->curves[c] + at * step, step, single) - VEC(p->shift + at));
            }
        }
        for (ptrdiff_t k = 0; k < p->n_sums; k++) {
            double *sums = p->sums[k] + j;
            vec first = VEC(sums), second = VEC(sums + LANES);
            for (int c = 0; c < FACE_CURVES; c++) {
                const double factor = p->factors[k * FACE_CURVES + c];
                first += factor * values[c][0];
                second += factor * values[c][1];
            }
            VEC(sums) = first;
            VEC(sums + LANES) = second;
        }
    }
    for (; j < p->n_points; j++)
        for (int c = 0; c < FACE_CURVES; c++) {
            const double value = load_one(p->curves[c] + j * step, single) - p->shift[j];
            for (ptrdiff_t k = 0; value == value && k < p->n_sums; k++)
                p->sums[k][j] += p->factors[k * FACE_CURVES + c] * value;
        }
}

void FACE_LOOP(face_add_curves)(face_curves p) {
    if (p.step == (ptrdiff_t)(p.single ? sizeof(float) : sizeof(double)))
        p.single ? add_curves(&p, 1, sizeof(float)) : add_curves(&p, 0, sizeof(double));
    else
        p.single ? add_curves(&p, 1, p.step) : add_curves(&p, 0, p.step);
}
