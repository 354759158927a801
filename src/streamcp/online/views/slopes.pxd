cimport cython


@cython.final
cdef class Slopes:
    cdef public double value, mean, count, last_mean, last_count

    cpdef void add(self, double value, bint counts)
    cpdef bint is_full(self) except -1
    cpdef double take(self) except? -1
