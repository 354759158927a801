cimport cython


@cython.final
cdef class Finding:
    cdef readonly bint of_scale, local, rising
    cdef readonly Py_ssize_t width
    cdef readonly double evidence


cdef class Rule:
    cdef readonly str name
    cdef public bint busy

    cpdef Finding push(self, double[::1] values, Py_ssize_t n)
    cpdef void fit(self, double[::1] values, Py_ssize_t n, Py_ssize_t capacity)
    cpdef Finding review(self)
    cpdef void carry_over(self, double[::1] values, Py_ssize_t n, Finding finding, bint plain)
    cpdef void forget(self)
