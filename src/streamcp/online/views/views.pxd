cimport cython

from streamcp.online.precedents cimport Precedents
from streamcp.online.views.bursts cimport Bursts, Tail
from streamcp.online.views.flatline cimport Flatline
from streamcp.online.views.slopes cimport Slopes


@cython.final
cdef class Views:
    cdef readonly Flatline flatline
    cdef readonly Slopes slopes
    cdef readonly Bursts bursts
    cdef readonly Precedents spikes
    cdef readonly long long reach
    cdef bint flips
    cdef Tail peak

    cdef int add(
        self, double value, double adjusted, double rest, double seconds, bint counts
    ) except -1
    @cython.locals(up=Tail, down=Tail)
    cdef Tail due_tail(self, double now)
    cdef bint is_stuck(self) noexcept
