cimport cython
from libc cimport math

cdef Py_ssize_t TICKS, GROUP


@cython.final
cdef class Past:
    cdef public double width, start, offsets, mean, density
    cdef readonly Py_ssize_t capacity
    cdef public long long total, count
    cdef readonly long long[::1] ticks
    cdef readonly double[::1] values, group

    cpdef void add(self, double time, double value)
    @cython.locals(slot=Py_ssize_t)
    cpdef void close(self)
    @cython.locals(end=Py_ssize_t, i=Py_ssize_t, trimmed=Py_ssize_t)
    cdef void _merge(self, Py_ssize_t size)
    cdef void _resize(self, Py_ssize_t size)
