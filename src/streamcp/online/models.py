"""The kinds of dependence that a stream is suspected of, and the energies that each would show.

Each model is a fast AR(1) process, or independent noise, with a slow AR(1) process hidden in it.
Its *penalty* is -2 log of its prior odds against independence.
"""

import math
from array import array

import numpy as np

SCALES = 24  # 2 ** 24 exceeds the largest history

# The penalties trade delay in a young regime, and on faint shifts, against false alarms on
# dependence that is not yet evident. Set with benchmarks/alarms.py, all tables together.
PLAIN_PENALTY = 10.0  # for a single AR(1) process
RHO0 = 0.5
HIDDEN_PENALTY = 10.0  # for a slow part under a fast one
MIXED_PENALTY = 2.0  # more, if the fast part is not independent noise
SLOW_PENALTY = 1.0  # for each doubling of the slow part's time constant
FAINT_PENALTY = 0.0  # for each halving of its share of the variance

_HIDDEN_SHARES = (0.9, 0.75, 0.5, 0.3, 0.15, 0.06, 0.02)


def _models() -> list[tuple[float, float, float, float]]:
    """Return (fast correlation, slow correlation, slow share, penalty) of every model."""
    models = [(0.0, 0.0, 0.0, 0.0), (-0.5, 0.0, 0.0, PLAIN_PENALTY)]
    ratio = 1.12
    while ratio < 2000:  # close steps where a long regime can tell them apart
        rho = (ratio - 1) / (ratio + 1)
        models.append((0.0, rho, 1.0, PLAIN_PENALTY * min(1.0, rho / RHO0)))
        ratio *= 1.12 if ratio < 4 else 1.3 if ratio < 50 else 2
    for fast, doublings in ((0.0, (1, 2, 3, 4, 5, 6, 8, 10)), (0.5, (4, 6, 8)), (0.85, (6, 8)), (-0.5, (3, 5, 7))):
        for doubling in doublings:
            for share in _HIDDEN_SHARES:
                penalty = HIDDEN_PENALTY + MIXED_PENALTY * (fast != 0)
                penalty += SLOW_PENALTY * doubling - FAINT_PENALTY * math.log2(share)
                models.append((fast, math.exp(-(0.5**doubling)), share, penalty))
    return models


def _tables() -> tuple["array[float]", ...]:
    fast, slow, share, penalties = np.array(_models()).T[:, :, None]
    width = 2.0 ** np.arange(SCALES)
    fast_energy, slow_energy = (
        (1 + rho) / (1 - rho) - rho * (1 - rho**width) * (3 - rho**width) / (width * (1 - rho) ** 2)
        for rho in (fast, slow)
    )
    energies = (1 - share) * fast_energy + share * slow_energy
    tables = penalties, energies, 1 / energies, np.log(energies)
    return tuple(array("d", table.tobytes()) for table in tables)


# All but the first are flat tables with SCALES entries a model.
PENALTY_TABLE, ENERGY_TABLE, INVERSE_TABLE, LOG_TABLE = _tables()
