cimport cython

cdef Py_ssize_t FIRST_FIT, LEAST_SPACING, SETTLED, LONG_HISTORY


@cython.final
cdef class Regime:
    cdef readonly double[::1] values
    cdef public Py_ssize_t n
    cdef readonly Py_ssize_t fitted, due, capacity, first_fit, history, dropped, patience
    cdef public bint proportional

    cpdef void append(self, double value)
    cpdef bint make_room(self)
    cpdef void keep(self, Py_ssize_t count)
    cpdef void plan(self, double taught)
    cdef void _reserve(self, Py_ssize_t size)
