cimport cython

cdef double RECORD, LEAST_MOVES, NORMAL


@cython.final
cdef class Flatline:
    cdef double least
    cdef public double value, run, longest, moves, spread, jump

    cdef bint add(self, double value, bint stuck) except -1
