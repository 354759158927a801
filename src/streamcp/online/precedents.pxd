cimport cython
from libc cimport math

cdef double SLOT, INFINITY
cdef Py_ssize_t DAY_SLOTS, DAYS, NEARBY, SLOTS
cdef double[::1] NO_DOUBLES


@cython.final
cdef class Precedents:
    cdef readonly Py_ssize_t run, slots
    cdef public Py_ssize_t place
    cdef public long long count, slot
    cdef Py_ssize_t side
    cdef double half, most
    cdef public double[::1] extremes

    @cython.locals(i=Py_ssize_t, lowest=double, highest=double, earlier=double)
    cpdef void add(self, double seconds, double value)
    @cython.locals(passed='long long', place=Py_ssize_t)
    cdef int _turn_to(self, long long slot) except -1
    @cython.locals(side=Py_ssize_t, sign=double, slots=Py_ssize_t, span=Py_ssize_t, now=Py_ssize_t, moved=bint)
    cpdef list find(self, double before, double after, double since)
    @cython.locals(longest=Py_ssize_t, back=Py_ssize_t)
    cdef Py_ssize_t _moved(self, Py_ssize_t now, Py_ssize_t span) except -1
    cdef Py_ssize_t _stayed(self, Py_ssize_t now) except -1
    cdef double _extreme(self, Py_ssize_t back, Py_ssize_t side) except? -1
    @cython.locals(stayed=Py_ssize_t, distance=Py_ssize_t)
    cdef Py_ssize_t _stay(self, Py_ssize_t back, Py_ssize_t step) except -1
