cimport cython
from libc cimport math


@cython.final
cdef class Profile:
    cdef readonly double period, origin, usual, scale, slack
    cdef public double level, stretch, resolution, below, above, sinks, climbs
    cdef readonly double[::1] shape, slacks
    cdef Py_ssize_t knots
    cdef double spacing

    @cython.locals(place=double, knot=Py_ssize_t, following=Py_ssize_t)
    cpdef int turn_to(self, double time) except -1
    cpdef double flatten(self, double value) except? -1
    cpdef double unflatten(self, double value) except? -1
