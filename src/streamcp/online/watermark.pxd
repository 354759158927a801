cimport cython

cdef double INFINITY, _LEAP


@cython.final
cdef class Watermark:
    cdef public double instant
    cdef public object time
    cdef public Py_ssize_t row

    cpdef void advance(self, double instant, object time, Py_ssize_t row) noexcept
