cimport cython


@cython.locals(ordered='double[:, :]', found='double[::1]', row=Py_ssize_t, place=Py_ssize_t)
cpdef object row_quantiles(object table, double share)
@cython.locals(
    ordered='double[:, :]', found='double[::1]', row=Py_ssize_t, count=Py_ssize_t,
    trimmed=Py_ssize_t, i=Py_ssize_t,
)
cpdef object trimmed_means(object table, double share=*)
@cython.locals(count=Py_ssize_t)
cdef Py_ssize_t _count(double[:, :] ordered, Py_ssize_t row) except -1
