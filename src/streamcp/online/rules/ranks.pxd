cimport cython

cdef Py_ssize_t KNOTS, CELLS, TAIL
cdef double GOLDEN, INFINITY
cdef short[::1] NO_STARTS
cdef double[::1] NO_DOUBLES


@cython.final
cdef class RankTable:
    cdef Py_ssize_t size
    cdef double[::1] knots
    cdef double step, low, density, last_cell
    cdef short[::1] starts, tied_scores

    @cython.locals(offset=Py_ssize_t, first=Py_ssize_t)
    cdef void fill(self, double[::1] values, Py_ssize_t start, Py_ssize_t stop)
    @cython.locals(before=Py_ssize_t)
    cdef void _lay_grid(self)
    cdef inline Py_ssize_t _cell(self, double value) noexcept
    @cython.locals(first=Py_ssize_t, below=Py_ssize_t, span=Py_ssize_t, half=Py_ssize_t)
    cdef double score(self, double value) except? -1
    @cython.locals(position=Py_ssize_t)
    cdef double quantile(self, double share) except? -1
    cdef double spread(self) except? -1
    cdef double lopsidedness(self) except? -1
