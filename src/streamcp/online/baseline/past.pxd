cimport cython
from libc cimport math

cdef Py_ssize_t GROUP
cdef long long LAST_BITS
cdef double _TICKS
cdef double[::1] NO_DOUBLES
cdef unsigned int[::1] NO_TICKS
cdef float[::1] NO_SPREADS


@cython.final
cdef class Past:
    cdef public double width, start, offsets, mean, spread, density, unit
    cdef readonly Py_ssize_t capacity
    cdef public long long total, count
    cdef long long last_tick
    cdef unsigned int[::1] ticks
    cdef float[::1] spreads
    cdef readonly double[::1] values, group

    cpdef void add(self, double time, double value)
    @cython.locals(slot=Py_ssize_t, time=double, tick=double)
    cpdef int close(self) except -1
    @cython.locals(end=Py_ssize_t, i=Py_ssize_t, trimmed=Py_ssize_t)
    cdef int _merge(self, Py_ssize_t size) except -1
    @cython.locals(ticks='unsigned int[::1]', values='double[::1]', spreads='float[::1]')
    cdef void _resize(self, Py_ssize_t size)
