cimport cython

from streamcp.online.baseline.band cimport Band
from streamcp.online.baseline.gain cimport SeasonalGain
from streamcp.online.baseline.past cimport Past
from streamcp.online.baseline.profile cimport Profile
from streamcp.online.clock cimport Clock

cdef double LATE


@cython.final
cdef class Baseline:
    cdef readonly object settings, refits
    cdef readonly Band band
    cdef readonly Past past
    cdef public Profile profile
    cdef public SeasonalGain gain
    cdef public bint active, wants_clock, by_clock, proportional, waiting
    cdef public double now, correction
    cdef public long long due

    @cython.locals(flat=double, past=Past)
    cdef double adjust(self, double value, Clock clock, bint timed, bint returning) except? -1
    @cython.locals(band=Band, profile=Profile)
    cdef double distance_of(self, double flat) except? -1
    cdef double without_cycle(self, double value) except? -1
