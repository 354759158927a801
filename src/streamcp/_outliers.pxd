cimport cython
from libc cimport math

from streamcp.online.baseline.band cimport Band
from streamcp.online.clock cimport Clock
from streamcp.online.engine cimport Engine, Tap

cdef double _FAR, _SOLID, _ECHO, _DAY, _WEEK
cdef double SMOOTHING, QUICKEST, GROWTH, FIRST, CALM, LEFT_OVER, LONGEST, JITTER, GREATEST


cdef class Outliers(Tap):
    cdef public double count, mean, jump, day, home, ceiling, reach, length, calm
    cdef public double record, peak, fresh, now, growth, held
    cdef public tuple start, back
    cdef double evidence
    cdef bint daybreak, ended, first, is_home

    @cython.locals(
        clock=Clock, known=bint, distance=double, far=bint, due=bint, memory=double, ratio=double,
        share=double, limit=double, gap=double,
    )
    cdef bint add(self, Engine engine, double value) except -1
    @cython.locals(jumps=double, away=double, band=Band, ordinary=bint, marked=bint)
    cdef bint _follow(self, Engine engine, double value, double distance) except -1
    @cython.locals(shift=double, usual=double)
    cdef bint _counts(self, Engine engine, double value) except -1
    cpdef object sample(self, Engine engine)
