cimport cython
from libc cimport math

cdef double CONTRAST_FACTOR, TAIL_FACTOR, TAIL_POWER, NORMAL_TAIL
cdef double FIRST_SAMPLES, YOUTH, MEMORY, INFINITY


@cython.final
cdef class Tail:
    cdef double near, far

    cdef inline void note(self, double deviation, double pace) noexcept
    cdef double reach(self, double z) except? -1


@cython.final
cdef class Quantiles:
    cdef readonly double samples
    cdef double usual, contrast
    cdef Tail up, down

    cdef int note(self, double deviation, double contrast) except -1
    cdef double body_limit(self, double z) except? -1
    cdef double tail_limit(self, Tail tail, double z) except? -1


@cython.locals(passed=double, moved=double)
cdef double follow(double quantile, double sample, double share, double step) noexcept
