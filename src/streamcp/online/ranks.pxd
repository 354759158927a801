cimport cython

cdef Py_ssize_t KNOTS
cdef double GOLDEN


@cython.final
cdef class RankTable:
    cdef Py_ssize_t size
    cdef double[::1] knots, tied_scores
    cdef double unit, tie_share

    @cython.locals(whole=Py_ssize_t, offset=Py_ssize_t)
    cdef void _thin(self, double[::1] values, Py_ssize_t start, Py_ssize_t stop)
    cdef void _score_ties(self)
    @cython.locals(below=Py_ssize_t, span=Py_ssize_t, half=Py_ssize_t)
    cdef double score(self, double value)
    @cython.locals(position=Py_ssize_t)
    cdef double quantile(self, double share)
