cimport cython
from libc cimport math

cdef long long LAST
cdef double MEMORY


@cython.final
cdef class Observed:
    cdef readonly double[::1] values
    cdef public long long count
    cdef public double mean, variance, unit, lowest, highest

    @cython.locals(share=double, half=double, distance=double)
    cpdef int add(self, double value) except -1
