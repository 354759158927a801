cimport cython

cdef Py_ssize_t SCALES
cdef double DRIFT, PERSISTENCE, GROWTH_DOUBT, SURPRISE
cdef double LEAST_RATIO, MOST_CORRELATION, CARRY_REJECTION


@cython.final
cdef class Dependence:
    cdef readonly double[::1] carried
    cdef double[::1] pooled, ratios, doubts
    cdef Py_ssize_t scales
    cdef readonly double variance, correlation, count

    cdef void measure(self, double[::1] sums, Py_ssize_t n, double squares, Py_ssize_t history)
    @cython.locals(error=double)
    cdef void _add_carried(self, Py_ssize_t room)
    @cython.locals(excess=double, growth=double, rise=double)
    cdef void extrapolate(self, Py_ssize_t longest, double doubt)
    cpdef double ratio(self, Py_ssize_t width)
    cpdef double doubt(self, Py_ssize_t width)
    cdef double _interpolate(self, double[::1] by_scale, Py_ssize_t width)
    cpdef double widen(self, double z, double doubt)
    cdef void carry_over(self)


cdef Py_ssize_t _best_split(double[::1] sums, Py_ssize_t n)
