/* The leading eigenpairs of a small symmetric matrix, whose entries are at most 1 in size.
 *
 * Householder reflections make it tridiagonal. Bisection then finds the eigenvalues, and twisted factorisations find
 * the vectors (Parlett and Dhillon 1997). Both are chains of divisions, which LAPACK follows for one pair at a time.
 * Here each lane of several vector registers has a pair of its own.
 */
#ifndef FACE_EIGEN_H
#define FACE_EIGEN_H

#include <stddef.h>

#include "isa.h"

enum { FACE_PAIRS = 16 }; /* rows are padded with zeros to a multiple of this, and so is the number of pairs */

typedef struct {
    ptrdiff_t size, stride;
    double *rows;                    /* the matrix and one row of zeros; then each row's reflector u, for I - u u' */
    double *diagonal, *off_diagonal; /* of the tridiagonal matrix */
    double *work;                    /* FACE_PAIRS / 2 rows of zeros */
} face_symmetric;

FACE_DECLARE(void, face_reduce, face_symmetric)

/* The first `count` eigenvalues, falling. One that is zero but for rounding, or negative, is given as 0. */
FACE_DECLARE(void, face_eigenvalues, face_symmetric, ptrdiff_t count, double *values)

/* Their vectors, as columns whose rows are `width` long. Returns 0 if values are too close to tell those apart. */
FACE_DECLARE(int, face_eigenvectors, face_symmetric, ptrdiff_t count, const double *values, double *vectors,
             ptrdiff_t width)

#endif
