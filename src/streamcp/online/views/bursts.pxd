cimport cython

from streamcp.online.rules.ranks cimport RankTable

cdef Py_ssize_t BLOCK, BLOCKS, LEAST_BLOCKS
cdef double FAR, RECORD, FEW, LEAST_CROWD, GAIN, INFINITY


@cython.final
cdef class Tail:
    cdef readonly double[::1] maxima
    cdef public double far, alone, most_crowd, crowd, block_distance, block_crowd

    @cython.locals(far=bint)
    cdef bint add(self, double distance, bint counts, double train) except -1
    cdef void end_block(self, long long blocks, RankTable table, double train)


@cython.final
cdef class Bursts:
    cdef public long long count
    cdef public double centre, origin
    cdef readonly Tail up, down
    cdef RankTable table

    @cython.locals(distance=double, pull=double, rises=bint, falls=bint)
    cpdef bint add(self, double value, bint counts, double train) except -1
