cimport cython

cdef long long STRIDE


@cython.final
cdef class Marks:
    cdef long long recent, older
    cdef public long long total
    cdef readonly long long[::1] indices
    cdef readonly list labels

    cdef void add(self, long long index, object label)
    cpdef void store(self, Py_ssize_t slot, long long index, object label)
    cdef void _grow(self, Py_ssize_t size)
    cpdef Py_ssize_t slot(self, long long place)
    cpdef long long next_marked(self, long long place, long long recent)
    cpdef list last_slots(self, long long count)
