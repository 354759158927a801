cimport cython

from streamcp.online.regime cimport Regime


@cython.final
cdef class Finding:
    cdef readonly Rule rule
    cdef readonly bint local, rising
    cdef public bint of_scale
    cdef readonly Py_ssize_t width, reference
    cdef readonly double evidence


cdef class Rule:
    cdef readonly str name
    cdef readonly bint local
    cdef public bint busy
    cdef public Rule following

    cpdef Finding push(self, Regime regime)
    cpdef void fit(self, Regime regime)
    cpdef Finding review(self)
    cpdef void carry_over(self, Regime regime, Finding finding, bint plain)
    cpdef void forget(self)
    cpdef int replay(self, Regime regime) except -1
