cimport cython
from libc cimport math

cdef double CONTRAST_FACTOR, TAIL_FACTOR, TAIL_POWER, NORMAL_TAIL
cdef double FIRST_SAMPLES, YOUTH, MEMORY, INFINITY


@cython.final
cdef class Tail:
    cdef double near, far

    cdef void note(self, double deviation, double pace) noexcept
    cdef double reach(self, double z)


@cython.final
cdef class Yardstick:
    cdef double samples, usual, contrast
    cdef Tail up, down

    cdef void note(self, double deviation, double contrast)
    cdef double body_limit(self, double z)
    cdef double tail_limit(self, Tail tail, double z)


cdef double follow(double quantile, double sample, double share, double step) noexcept
