cimport cython


@cython.final
cdef class Slopes:
    cdef public double mean, count, last_mean, last_count

    cpdef bint add(self, double value) except -1
    cpdef double take(self) except? -1
