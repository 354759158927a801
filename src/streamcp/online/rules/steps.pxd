cimport cython
from libc cimport math

from streamcp.online.regime cimport Regime
from streamcp.online.rules.dependence cimport Dependence, widen
from streamcp.online.rules.ranks cimport RankTable
from streamcp.online.rules.rule cimport Finding, Rule
from streamcp.online.rules.windows cimport WindowScan

cdef Py_ssize_t LONG_REGIME, BEFORE
cdef double LONE_SPREADS, RARE_SPREADS, EVENNESS, SLACK, NEAR, FAR, LEAST_INDEX, RECORD_INDEX, FADING, INFINITY


cdef class StepRule(Rule):
    cdef WindowScan windows
    cdef long long[::1] widths
    cdef double[::1] above, below
    cdef readonly Py_ssize_t lasting
    cdef readonly double z
    cdef double tail, level, least, record, earlier, earlier_record

    @cython.locals(j=Py_ssize_t, young=bint, count=Py_ssize_t, spread=double)
    cpdef void fit(self, Regime regime)
    @cython.locals(shared=double, limit=double, factor=double)
    cdef double _limit(
        self, Regime regime, Py_ssize_t width, double sign, double extreme, double youth
    ) except? -1
    @cython.locals(record=double, stop=Py_ssize_t)
    cdef double _record(self, Regime regime, Py_ssize_t width, double sign) except? -1
    @cython.locals(i=Py_ssize_t, nearest=double)
    cdef double _nearest(self, Regime regime, Py_ssize_t stop, Py_ssize_t width, double sign) except? -1
    @cython.locals(index=double)
    cdef double _reach(self, double sign, double share, double extreme) except? -1
    cdef double _distance(self, double sign, double share) except? -1
    cpdef void forget(self)
    cpdef void carry_over(self, Regime regime, Finding finding, bint plain)
    @cython.locals(j=Py_ssize_t, limit=double)
    cpdef Finding push(self, Regime regime)
    @cython.locals(i=Py_ssize_t, start=Py_ssize_t, close=Py_ssize_t, before=double, nearest=double)
    cdef bint _is_run(self, Regime regime, Py_ssize_t width, double sign, double limit) except -1
