cimport cython

from streamcp.online.baseline.band cimport Band
from streamcp.online.baseline.baseline cimport Baseline
from streamcp.online.clock cimport Clock
from streamcp.online.ongoing cimport OpenEpisode, Ongoing
from streamcp.online.precedents cimport Precedents
from streamcp.online.views.bursts cimport Bursts
from streamcp.online.views.flatline cimport Flatline
from streamcp.online.views.slopes cimport Slopes


@cython.final
cdef class Views:
    cdef Clock clock
    cdef Baseline baseline
    cdef object calendar
    cdef readonly Flatline flatline
    cdef readonly Slopes slopes
    cdef readonly Bursts bursts
    cdef readonly Precedents spikes
    cdef readonly long long reach
    cdef readonly bint sticks, is_far, peaks

    @cython.locals(
        flatline=Flatline, bursts=Bursts, baseline=Baseline, each=OpenEpisode, stuck=bint,
        train=double, whole=double, distance=double, leaves=bint, turns=bint,
    )
    cdef bint add(self, double value, double flat, Ongoing ongoing, object past) except -1
    @cython.locals(band=Band)
    cdef bint _is_habit(self, double flat, double distance) except -1
