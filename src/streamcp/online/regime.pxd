cimport cython

cdef Py_ssize_t LEAST_SPACING, SETTLED, LONG_HISTORY
cdef double[::1] NO_DOUBLES


@cython.final
cdef class Regime:
    cdef readonly double[::1] values
    cdef public Py_ssize_t n
    cdef readonly Py_ssize_t fitted, due, capacity, first_fit, history, dropped, patience
    cdef public bint proportional

    cdef int append(self, double value) except -1
    cpdef bint make_room(self) except -1
    @cython.locals(values='double[::1]')
    cpdef void keep(self, Py_ssize_t count)
    cpdef void plan(self, double taught)
    @cython.locals(grown='double[::1]')
    cdef void _reserve(self, Py_ssize_t size)
