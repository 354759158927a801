cimport cython
from libc cimport math

cdef long long LAST, _FIRST
cdef double MEMORY, FADING, CLIP


@cython.final
cdef class Observed:
    cdef readonly double[::1] values
    cdef public long long count
    cdef public double mean, variance, unit, reach, wild, lowest, highest

    cpdef int add(self, double value) except -1
    @cython.locals(share=double, half=double, reach=double, distance=double)
    cdef int _learn(self, double value, long long count) except -1
    cpdef double deviation(self) except? -1
