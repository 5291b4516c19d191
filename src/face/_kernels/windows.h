/* The local shrinkage of one smooth row; `windows.pyx` explains it. */
#ifndef FACE_WINDOWS_H
#define FACE_WINDOWS_H

#include <stddef.h>

#include "isa.h"

typedef struct {
    ptrdiff_t n;
    const double *raw, *precision;
    double *fit;
    double error, dof; /* the variance of the raw row's noise at unit precision; and the fit's degrees of freedom */
    double weight;     /* times the change in those degrees of freedom, were all points alike, is added to `change` */
    double *change;
    double *work; /* 4 n values */
} face_row;

/* Returns the degrees of freedom that are left. */
FACE_DECLARE(double, face_localise, face_row)

#endif
