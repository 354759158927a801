cimport cython


@cython.final
cdef class Slopes:
    cdef public double mean, count, last_mean, last_count

    cpdef void add(self, double value)
    cpdef bint is_full(self) except -1
    cpdef double take(self) except? -1
