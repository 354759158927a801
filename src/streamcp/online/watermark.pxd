cimport cython

cdef double INFINITY, _LEAP


@cython.final
cdef class Watermark:
    cdef public double instant
    cdef public object time
    cdef public Py_ssize_t row

    cpdef void advance(self, double instant, object time, Py_ssize_t row) noexcept


@cython.locals(
    newest='double[::1]', stamps='double[::1]', lags='double[::1]', late=bint, code=Py_ssize_t,
    row=Py_ssize_t, lag=double, old=double,
)
cpdef object lags_of(
    const Py_ssize_t[::1] codes, const double[::1] local, const double[::1] instants, object lasts
)
