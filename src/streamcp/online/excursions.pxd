cimport cython
from libc cimport math

from streamcp.online.baseline.profile cimport Profile
from streamcp.online.regime cimport Regime
from streamcp.online.rules.rule cimport Finding, Rule

cdef double NEAR, MISSES, INFINITY


@cython.final
cdef class Excursion:
    cdef public double home, away, slack, since, told, due, usual, value, least, noise
    cdef public double seen, strays, length, votes, score

    cpdef bint is_held(self) noexcept
    cpdef double tolerance(self) except? -1
    @cython.locals(whole=double, usual=double, shift=double, gap=double, seen=bint)
    cdef double gap(self, Profile profile) except? -1
    cdef bint is_near(self, double flat, double gap) except -1
    @cython.locals(chance=double, misses=double, brief=bint)
    cdef bint vote(self, bint near, double bound) except -1


cdef class Excursions(Rule):
    cdef public list open
    cdef Excursion back
    cdef bint returning
    cdef double z
    cdef Py_ssize_t min_duration

    @cython.locals(excursion=Excursion, gap=double, ends=bint, finding=Finding)
    cdef Finding watch(self, double flat, Profile profile, double now, Py_ssize_t most)
    @cython.locals(excursion=Excursion, i=Py_ssize_t)
    cpdef void settle(self, double level, Regime regime, double noise, Profile profile)
