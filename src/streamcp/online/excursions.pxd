cimport cython

from streamcp.online.regime cimport Regime
from streamcp.online.rules.rule cimport Finding, Rule

cdef double NEAR


@cython.final
cdef class Excursion:
    cdef public double home, slack, age, lifetime, away, least, needed, against, votes, length

    cpdef double tolerance(self) except? -1
    cpdef bint is_near(self, double value) except -1


cdef class ReturnRule(Rule):
    cdef readonly list open
    cdef Regime regime
    cdef double z
    cdef Py_ssize_t min_duration

    @cython.locals(excursion=Excursion, near=bint)
    cpdef Finding push(self, Regime regime)
    cdef Excursion _oldest(self)
    cpdef void fit(self, Regime regime)
    cpdef Finding review(self)
