cimport cython

from streamcp.online.baseline.baseline cimport Baseline
from streamcp.online.ongoing cimport OpenEpisode, Ongoing
from streamcp.online.observed cimport Observed
from streamcp.online.precedents cimport Precedents
from streamcp.online.views.bursts cimport Bursts
from streamcp.online.views.flatline cimport Flatline
from streamcp.online.views.slopes cimport Slopes


@cython.final
cdef class Views:
    cdef readonly Flatline flatline
    cdef readonly Slopes slopes
    cdef readonly Bursts bursts
    cdef readonly Precedents spikes
    cdef readonly long long reach
    cdef readonly bint sticks, is_far, peaks

    @cython.locals(
        flatline=Flatline, bursts=Bursts, each=OpenEpisode, stuck=bint, counts=bint, train=double,
        whole=double, distance=double,
    )
    cdef bint add(
        self, double value, double flat, Baseline baseline, Ongoing ongoing, Observed past
    ) except -1
