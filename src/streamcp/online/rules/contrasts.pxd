cimport cython
from libc cimport math

from streamcp.online.regime cimport Regime
from streamcp.online.rules.rule cimport Finding, Rule
from streamcp.online.rules.timescale cimport TimeScale

cdef Py_ssize_t FURTHER
cdef double FLOOR, JITTERS, JITTERS_BEFORE, EVENNESS, UPWARDS, INFINITY, UNKNOWN


cdef class ContrastRule(Rule):
    cdef readonly list scales
    cdef TimeScale lowest
    cdef double z, factor
    cdef Py_ssize_t run, height
    cdef bint proportional

    @cython.locals(scale=TimeScale, height=Py_ssize_t, value=double)
    cpdef Finding push(self, Regime regime)
    @cython.locals(rising=bint, further=TimeScale, nearest=double)
    cdef bint _fires(self, TimeScale scale, Py_ssize_t height, double value, double level) except -1
    cdef TimeScale _scale(self, Py_ssize_t height)
    cdef void _teach(self, TimeScale scale, double value, double level)
    cdef double _upwards(self, double distance) except? -1
    cdef inline double _distance(self, double value, double level) except? -1
    @cython.locals(
        best=double, scale=TimeScale, level=double, sign=double, gone=double, share=double
    )
    cpdef double evidence(self) except? -1
    cpdef void carry_over(self, Regime regime, Finding finding, bint plain)
