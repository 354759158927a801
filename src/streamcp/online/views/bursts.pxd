cimport cython
from libc cimport math

from streamcp.online.baseline.band cimport Band
from streamcp.online.clock cimport Clock

cdef Py_ssize_t RANK
cdef double YEAR, LEAST_CLUSTER, SPREADS, EDGES, MARGIN, LEAST_CROWD, CLUSTER, WINDOW


@cython.final
cdef class Peaks:
    cdef readonly double[::1] sizes, counts
    cdef public Py_ssize_t last

    @cython.locals(slot=Py_ssize_t, other=Py_ssize_t, joins=bint)
    cdef int add(self, double size, double count, double window, double cluster) except -1
    @cython.locals(slot=Py_ssize_t, found=int)
    cdef int reaching(self, double size, double first, double last) except -1


@cython.final
cdef class Tail:
    cdef readonly Peaks peaks, crowds
    cdef public double crowd


@cython.final
cdef class Bursts:
    cdef Band band
    cdef Clock clock
    cdef public long long count
    cdef readonly Tail up, down

    @cython.locals(
        band=Band, size=double, day=double, cluster=double, tail=Tail, window=double, edge=double,
        limit=double, found=bint,
    )
    cpdef bint add(self, double distance, double train) except -1
    @cython.locals(first=double, earlier=int)
    cdef bint _is_rare(
        self, Tail tail, double size, double limit, double window, double cluster
    ) except -1
