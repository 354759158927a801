cimport cython
from libc cimport math

from streamcp.online.observed cimport Observed

cdef double OUTSIDE, MEMORY, SHORTEST, LONGEST, SPREAD_MEMORY, CLIP, STEP, YOUNG, WIDEST, HUGE
cdef double OFFSET


@cython.final
cdef class Band:
    cdef public long long count
    cdef public double level, spread, below, above, distance, offset
    cdef public double usual_spread, usual_below, usual_above
    cdef public bint relative

    cpdef void set_units(self, bint proportional, Observed observed) noexcept
    @cython.locals(unit=double, distance=double)
    cpdef double measure(self, double value, double level) noexcept
    @cython.locals(move=double)
    cdef double move_for(self, double distance, double level) noexcept
    cpdef (double, double) margins(self, double level) noexcept
    @cython.locals(
        distance=double, clip=double, memory=double, move=double, level=double, step=double,
        size=double, spread=double, least=double, growth=double,
    )
    cpdef void learn(self, double pace, bint whole, bint usual) noexcept


cdef double _tracked(double edge, double distance, double step) noexcept
