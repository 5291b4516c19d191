/* See bends.h. A few rows are taken at once, so that they share the loads of the shift, the weights and the totals. */
#include "simd.h"
#include "bends.h"

enum { ROWS = 4, AHEAD = 2048 }; /* the second is in points */

INLINE void add_rows(const face_bends *p, ptrdiff_t top, int single, int sum_rows) {
    const ptrdiff_t size = single ? sizeof(float) : sizeof(double);
    const char *rows[ROWS];
    double weights[ROWS], loose[ROWS] = {0};
    vec totals[ROWS];
    for (int c = 0; c < ROWS; c++) { /* the last row is repeated, with no weight */
        rows[c] = p->Y + least(top + c, p->bottom - 1) * p->row_stride;
        weights[c] = sum_rows && top + c < p->bottom ? p->weights[top + c] : 0;
        totals[c] = splat(0);
    }
    for (const int64_t *run = p->runs; run < p->runs + 4 * p->n_runs; run += 4) {
        const ptrdiff_t stop = run[1], before = run[2], after = run[3];
        ptrdiff_t j = run[0];
        for (; j + LANES <= stop; j += LANES) {
            const vec shift = VEC(p->shift + j + before) + VEC(p->shift + j + after) - 2 * VEC(p->shift + j);
            vec own = sum_rows ? VEC(p->totals + j) : VEC(p->weights + j);
            for (int c = 0; c < ROWS; c++) {
                const char *at = rows[c] + j * size;
                prefetch_far(at, AHEAD * size);
                const vec ends = load(at + before * size, size, single) + load(at + after * size, size, single);
                const vec d = ends - 2 * load(at, size, single) - shift;
                if (sum_rows)
                    own += d * weights[c] * d;
                else
                    totals[c] += d * own * d;
            }
            if (sum_rows) VEC(p->totals + j) = own;
        }
        for (; j < stop; j++) {
            const double shift = p->shift[j + before] + p->shift[j + after] - 2 * p->shift[j];
            for (int c = 0; c < ROWS; c++) {
                const char *at = rows[c] + j * size;
                const double ends = load_one(at + before * size, single) + load_one(at + after * size, single);
                const double d = ends - 2 * load_one(at, single) - shift;
                if (sum_rows)
                    p->totals[j] += d * weights[c] * d;
                else
                    loose[c] += d * p->weights[j] * d;
            }
        }
    }
    for (int c = 0; !sum_rows && c < least(ROWS, p->bottom - top); c++) p->totals[top + c] += sum(totals[c]) + loose[c];
}

void FACE_LOOP(face_sum_bends)(face_bends p) {
    for (ptrdiff_t top = p.top; top < p.bottom; top += ROWS)
        if (p.single)
            p.sum_rows ? add_rows(&p, top, 1, 1) : add_rows(&p, top, 1, 0);
        else
            p.sum_rows ? add_rows(&p, top, 0, 1) : add_rows(&p, top, 0, 0);
}
