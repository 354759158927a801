cimport cython

from streamcp.online.rules.ranks cimport RankTable

cdef Py_ssize_t BLOCK, BLOCKS, LEAST_BLOCKS
cdef double FAR, RECORD, FEW, LEAST_CROWD, GAIN, PAUSE, INFINITY


@cython.final
cdef class Tail:
    cdef readonly double[::1] maxima
    cdef public double far, alone, most_crowd, crowd, block_distance, block_crowd
    cdef public double count, age, pause, peak, usual, value, since, due
    cdef public bint told
    cdef readonly bint rising

    @cython.locals(far=bint)
    cdef bint add(self, double distance) except -1
    cpdef bint is_over(self) noexcept
    cdef bint is_due(self, bint peaked, double now) noexcept
    cdef void end_block(self, long long blocks, RankTable table)


@cython.final
cdef class Bursts:
    cdef public long long count
    cdef public double centre
    cdef readonly Tail up, down
    cdef bint is_far
    cdef RankTable table

    @cython.locals(distance=double, pull=double, rises=bint, falls=bint)
    cpdef Tail add(self, double value, bint counts)
