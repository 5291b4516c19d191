"""The posterior of each curve's coefficients; `posterior.h` has the formula.

Each thread takes a batch of curves and keeps its own scatter, and these are added in order.
"""

import numpy as np

from cython.parallel cimport prange
from libc.math cimport isnan

from .runtime cimport avx2  # no-cython-lint


cdef extern from "posterior.h" nogil:
    enum:
        FACE_LOG_DETERMINANT, FACE_N_TERMS

    ctypedef struct face_woodbury:
        Py_ssize_t size, width, rank, missing_stride, top, bottom, covariance_width, n_directions
        const double *shared
        const double *precision
        const double *loadings
        const double *mean
        const double *projections
        const double *missing
        const double *weights
        const double *earlier
        const double *directions
        double *hidden
        double *means
        double *filled
        double *terms
        double *scatter
        double *covariances
        double *scores
        double *informations
        double *work

    Py_ssize_t face_woodbury_work(face_woodbury p)
    void face_condition "FACE_CHOSEN(face_condition)"(face_woodbury p)

NOT_ASKED = np.empty(0)


def condition(
    const double[:, ::1] loadings,  # IN (c, r)
    const double[:, ::1] precision,  # IN (c, width), or None
    const double[::1] mean,  # IN (c,)
    const double[:, ::1] shared,  # IN (c, width)
    const double[:, :, ::1] missing,  # IN (n, c, width), or (1, c, width) for all curves
    const double[:, ::1] projections,  # IN (n, c)
    const double[::1] weights,  # IN (n,), or None for no scatter
    Py_ssize_t covariance_width,  # 0 for no covariances
    bint with_scores,
    const double[:, :, ::1] earlier,  # IN (n, r, r), or None for the identity
    const double[:, ::1] directions,  # IN (c, d), or None
    int n_threads,
):
    """Return the means, filled projections and terms; the scatter; covariances; E[xi], M and `hidden`."""
    cdef Py_ssize_t n = projections.shape[0], size = shared.shape[0], part, i
    cdef face_woodbury p = face_woodbury(
        size=size, width=shared.shape[1], rank=loadings.shape[1], top=0, bottom=n,
        missing_stride=size * shared.shape[1] if missing.shape[0] > 1 else 0,
        covariance_width=covariance_width, shared=&shared[0, 0], mean=&mean[0],
        precision=start_of(precision), loadings=start_of(loadings),
        projections=&projections[0, 0], missing=&missing[0, 0, 0], weights=NULL,
        means=NULL, filled=NULL, terms=NULL, scatter=NULL, covariances=NULL, work=NULL,
        scores=NULL, informations=NULL, earlier=NULL, hidden=NULL, directions=start_of(directions),
        n_directions=0 if directions is None else directions.shape[1],
    )
    if weights is not None:
        p.weights = &weights[0]
    if earlier is not None and p.rank:
        p.earlier = &earlier[0, 0, 0]
    hidden = None if directions is None else np.empty((n, p.n_directions * p.n_directions))
    means = np.empty((n, size))
    filled = np.empty((n, size))
    terms = np.zeros((n, FACE_N_TERMS))
    work = np.zeros((n_threads, face_woodbury_work(p)))
    scatters = None if weights is None else np.zeros((n_threads, size * (size + 3)))
    covariances = np.empty((n, size * covariance_width)) if covariance_width else None
    scores = np.empty((n, p.rank)) if with_scores else None
    informations = np.empty((n, p.rank * p.rank)) if with_scores else None
    p.hidden = start_of(hidden)
    p.means = start_of(means)
    p.filled = start_of(filled)
    p.terms = start_of(terms)
    p.work = start_of(work)
    p.scatter = start_of(scatters)
    p.covariances = start_of(covariances)
    p.scores = start_of(scores)
    p.informations = start_of(informations)

    with nogil:
        if n_threads == 1:  # even on one thread, a parallel loop costs a system call
            face_condition(p)
        else:
            for part in prange(n_threads, num_threads=n_threads, schedule="static"):
                condition_part(p, part, n_threads)
    for i in range(n):
        if isnan(p.terms[FACE_N_TERMS * i + FACE_LOG_DETERMINANT]):
            raise np.linalg.LinAlgError("the observed points of a curve do not determine its gaps")
    return (
        means,
        filled,
        terms,
        NOT_ASKED if weights is None else add_up(scatters, size),
        covariances.reshape(n, size, covariance_width) if covariance_width else NOT_ASKED,
        scores if with_scores else NOT_ASKED,
        informations.reshape(n, p.rank, p.rank) if with_scores else NOT_ASKED,
        NOT_ASKED if directions is None else hidden.reshape(n, p.n_directions, p.n_directions),
    )


cdef double *start_of(const double[:, ::1] array) noexcept:
    if array is None or array.shape[1] == 0:
        return NULL
    return <double *>&array[0, 0]


cdef void condition_part(face_woodbury p, Py_ssize_t part, Py_ssize_t parts) noexcept nogil:
    cdef Py_ssize_t n = p.bottom
    p.top = n * part // parts
    p.bottom = n * (part + 1) // parts
    p.work += part * face_woodbury_work(p)
    if p.scatter:
        p.scatter += part * p.size * (p.size + 3)
    face_condition(p)


cdef add_up(const double[:, ::1] triangles, Py_ssize_t size):
    cdef Py_ssize_t a, b, part
    cdef double total
    whole = np.empty((size, size))
    cdef double[:, ::1] out = whole
    with nogil:
        for a in range(size):
            for b in range(a + 1):
                total = 0
                for part in range(triangles.shape[0]):
                    total += triangles[part, a * (size + 3) + b]
                out[a, b] = out[b, a] = total
    return whole
