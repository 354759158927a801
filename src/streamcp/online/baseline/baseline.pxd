cimport cython

from streamcp.online.baseline.past cimport Past
from streamcp.online.baseline.profile cimport Profile
from streamcp.online.baseline.gain cimport SeasonalGain

cdef double LATE, LEAP


@cython.final
cdef class Baseline:
    cdef readonly object settings, refits
    cdef readonly Past past
    cdef public Profile profile
    cdef public SeasonalGain gain
    cdef public bint active, wants_clock, by_clock, proportional, too_slow, waiting
    cdef public double now, stamp, pace, gained, fade, fading
    cdef public long long index, due

    @cython.locals(flat=double)
    cdef double adjust(self, double value, double seconds, long long index) except? -1
    @cython.locals(follows=bint, believed=bint, late=bint)
    cdef bint _tick(self, double seconds, long long index) except -1
