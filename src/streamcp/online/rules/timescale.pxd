cimport cython

from streamcp.online.rules.quantiles cimport Quantiles

cdef Py_ssize_t STRIDE, HEAD
cdef double LEAST_SAMPLES, EVERY_SAMPLE, INFINITY, UNKNOWN


@cython.final
cdef class TimeScale:
    cdef double[::1] values
    cdef public long long count
    cdef long long mask
    cdef readonly Py_ssize_t run, span
    cdef public Quantiles quantiles
    cdef TimeScale slower
    cdef readonly double above, below

    cdef double median, level
    cdef bint passes_on, far, teaches

    @cython.locals(count='long long')
    cdef bint add(self, double value, bint proportional) except -1
    cdef bint updates(self) noexcept
    cdef inline double value(self, Py_ssize_t back) except? -1
    cdef inline double _median_at(self, Py_ssize_t back) except? -1
    cdef double settled_level(self) noexcept
    @cython.locals(passed=Py_ssize_t, bound=double, lowest=double)
    cdef double nearest(self, double sign, Py_ssize_t exceptions) except? -1
    cdef double middle(self) except? -1
    cdef double jitter_before(self) except? -1
    cdef double bend(self, Py_ssize_t back) except? -1


cdef double _median(double a, double b, double c) noexcept
