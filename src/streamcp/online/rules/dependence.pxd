cimport cython
from libc cimport math

cdef Py_ssize_t SCALES
cdef double[::1] PENALTIES
cdef double[:, ::1] ENERGIES, INVERSES, LOGS
cdef double MOST_FREEDOM, ROUGHNESS_WEIGHT, LIKELY_DEVIANCE, CARRY_REJECTION


@cython.final
cdef class Energies:
    cdef double[24] total, freedom  # SCALES

    cpdef void clear(self)
    cdef void add(self, Energies other, double share)


@cython.final
cdef class Dependence:
    cdef readonly Energies carried
    cdef Energies pooled
    cdef double[24] likely, cautious
    cdef Py_ssize_t scales
    cdef double variance, roughness

    @cython.locals(freedom=double, stretches=Py_ssize_t)
    cdef void measure(
        self, double[::1] sums, Py_ssize_t n, double squares, Py_ssize_t history, bint whole
    )
    cdef void _add_carried(self, Py_ssize_t room)
    @cython.locals(deviances='double[::1]', levels='double[::1]', ratios='double[24]', ratio=double)
    cdef void weigh(self, Py_ssize_t longest, double z)
    @cython.locals(
        deviance=double, least=double, level=double, energies='double[24]', freedoms='double[24]'
    )
    cdef void _fit_models(self, double[::1] deviances, double[::1] levels)
    cpdef double likely_ratio(self, Py_ssize_t width) except? -1
    cpdef double cautious_ratio(self, Py_ssize_t width) except? -1
    cdef double _interpolate(self, double* by_scale, Py_ssize_t width) except? -1
    cdef void carry_over(self)


cpdef double widen(double z, double doubt) except? -1
cpdef Py_ssize_t best_split(
    double[::1] sums, Py_ssize_t n, Py_ssize_t first, Py_ssize_t last, double sign
) except? -1
