cimport cython


@cython.final
cdef class Leaps:
    cdef public double largest, second
    cdef Py_ssize_t episode_end

    cpdef void clear(self)
    cpdef void note(self, double leap, Py_ssize_t start, Py_ssize_t episode)
    cdef void merge(self, double largest, double second)


@cython.final
cdef class Record:
    cdef readonly Leaps own, earlier, relative

    @cython.locals(leaps=Leaps)
    cdef Leaps pooled(self, double spread, bint with_earlier)
    cdef void carry_over(self, double spread, bint afresh)


@cython.final
cdef class Side:
    cdef Record short_runs, long_runs
    cdef double sign, extreme, shortest_limit, brief_limit, lasting_limit
