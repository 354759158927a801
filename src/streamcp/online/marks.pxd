cimport cython

cdef long long STRIDE
cdef long long[::1] NO_INTEGERS


@cython.final
cdef class Marks:
    cdef long long recent, older
    cdef public long long total
    cdef readonly long long[::1] indices
    cdef readonly list labels
    cdef tuple lent

    cdef int add(self, long long index, object label) except -1
    cdef inline int _store(self, Py_ssize_t slot, long long index, object label) except -1
    @cython.locals(grown='long long[::1]')
    cdef void _grow(self, Py_ssize_t size)
    cpdef Py_ssize_t slot(self, long long place) except? -1
    cpdef long long next_marked(self, long long place, long long recent) noexcept
    @cython.locals(slot=Py_ssize_t)
    cpdef void copy_lent(self, long long count)
    cpdef list last_slots(self, long long count)
    @cython.locals(slot=Py_ssize_t, index='long long')
    cpdef tuple last(self, long long count)
    @cython.locals(slot=Py_ssize_t, index='long long', step='long long')
    cpdef bint load(self, long long count, object steps, object labels, long long limit) except -1
