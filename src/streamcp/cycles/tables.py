"""Single passes over the small tables of a refit, in which NaN is an empty cell.

On so few numbers, each call of numpy costs more than its arithmetic, so these loops are compiled.
Sorting stays with numpy, which puts the empty cells last. Arguments are the arrays' `data`.
"""

import math
from array import array
from typing import Any

EMPTY = float("nan")
ZERO = array("d", [0.0])


def tabulate(
    places: Any, values: Any, cycles: Any, on_knots: bool, longest: float, table: Any
) -> None:
    """Find a series at the knots of some `cycles`, from its `values` at rising `places`.

    A line bridges gaps up to the `longest`. Otherwise a knot takes a value within half a cell, as
    it does anyway if the series lies mostly `on_knots`: a line would blunt a sharp edge.
    """
    cells, after = table.shape[1], min(1, len(places) - 1)
    for row in range(table.shape[0]):
        for cell in range(cells):
            knot = cycles[row] * cells + cell
            while after < len(places) - 1 and places[after] < knot:
                after += 1
            before = max(0, after - 1)
            left, right = knot - places[before], places[after] - knot
            near = min(abs(left), abs(right)) <= 0.5
            if left > 0.0 and right > 0.0 and left + right <= longest and not (near and on_knots):
                slope = (values[after] - values[before]) / (left + right)
                table[row, cell] = slope * left + values[before]
            else:
                table[row, cell] = values[before if left < right else after] if near else EMPTY


def count_known(table: Any, counts: Any) -> int:
    """Add up the values of each row in `counts`, and return how many columns have any."""
    columns = 0
    for column in range(table.shape[1]):
        seen = False
        for row in range(table.shape[0]):
            if table[row, column] == table[row, column]:
                counts[row] += 1.0
                seen = True
        columns += seen
    return columns


def stack_columns(table: Any, members: Any, stacked: Any) -> None:
    """Give each column of each class of rows a row of `stacked`, which must be empty."""
    cells = table.shape[1]
    depths = ZERO * (stacked.shape[0] // cells)
    for row in range(table.shape[0]):
        member = members[row]
        depth = int(depths[member])
        depths[member] += 1.0
        for cell in range(cells):
            stacked[member * cells + cell, depth] = table[row, cell]


def stack_phases(places: Any, values: Any, reach: int, stacked: Any) -> None:
    """Give each phase a row of `stacked`, which must be empty, for the values within `reach`."""
    cells, first, turn = stacked.shape[0], 0, 0
    for i in range(len(places)):
        if i == 0 or not 0 <= places[i] - turn < cells:
            first += 2 * reach + 1 if i else 0
            turn = places[i] // cells * cells
        for step in range(2 * reach + 1):
            phase = places[i] - turn + step - reach
            stacked[phase if 0 <= phase < cells else phase % cells, first + step] = values[i]


def count_turns(places: Any, cells: int) -> int:
    """Return how often `places` enter another turn of a cycle, the first included."""
    count = turn = 0
    for i in range(len(places)):
        if i == 0 or not 0 <= places[i] - turn < cells:
            count += 1
            turn = places[i] // cells * cells
    return count


def _known(ordered: Any, row: int) -> int:
    count: int = ordered.shape[1]
    while count > 0 and ordered[row, count - 1] != ordered[row, count - 1]:
        count -= 1
    return count


def quantiles(ordered: Any, share: float, found: Any) -> int:
    """Find a quantile of each sorted row. Return how many rows are empty."""
    empty = 0
    for row in range(ordered.shape[0]):
        count = _known(ordered, row)
        place = int(share * (count - 1) + 0.5)
        place -= place & 1 if place - share * (count - 1) == 0.5 else 0  # a tie goes to the even
        found[row] = ordered[row, place] if count else EMPTY
        empty += count == 0
    return empty


def trimmed_means(ordered: Any, means: Any) -> int:
    """Average the middle third of each sorted row. Return how many rows have just two values."""
    pairs = 0
    for row in range(ordered.shape[0]):
        count = _known(ordered, row)
        trimmed = max(0, min((count + 1) // 3, (count - 1) // 2))
        total = 0.0
        for i in range(trimmed, count - trimmed):
            total += ordered[row, i]
        means[row] = total / (count - 2 * trimmed) if count else EMPTY
        pairs += count == 2
    return pairs


def fill_gaps(shapes: Any) -> None:
    """Bridge the empty cells of each row, which is a cycle, by lines. An empty row becomes 0."""
    cells = shapes.shape[1]
    for row in range(shapes.shape[0]):
        last = -1
        while last >= -cells and shapes[row, last + cells] != shapes[row, last + cells]:
            last -= 1
        before = shapes[row, last + cells] if last >= -cells else 0.0
        for cell in range(cells):
            value = shapes[row, cell]
            if last < -cells:
                shapes[row, cell] = 0.0
            elif value == value:
                for gap in range(last + 1, cell):
                    share = (gap - last) / float(cell - last)
                    shapes[row, gap % cells] = before + (value - before) * share
                last, before = cell, value


def draw_level(blocks: Any, half: int, level: Any) -> None:
    """Join the running medians, over `half` on each side, of the medians of sorted `blocks`."""
    count, block = blocks.shape[0], blocks.shape[1]
    medians, window = ZERO * count, ZERO * (2 * half + 2)
    for row in range(count):
        size = _known(blocks, row)
        medians[row] = (
            (blocks[row, (size - 1) >> 1] + blocks[row, size >> 1]) / 2 if size else EMPTY
        )
    size = drawn = 0
    last, before = -1.0, EMPTY
    for row in range(-half, count):
        if row > half:
            size = _remove(window, size, medians[row - half - 1])
        if row + half < count:
            size = _insert(window, size, medians[row + half])
        if row >= 0 and size > 0:
            centre = (row + 0.5) * block - 0.5
            median = (window[(size - 1) >> 1] + window[size >> 1]) / 2
            before = before if before == before else median
            slope = (median - before) / (centre - last)
            while drawn < centre and drawn < len(level):
                level[drawn] = slope * (drawn - last) + before
                drawn += 1
            last, before = centre, median
    for i in range(drawn, len(level)):
        level[i] = before


def _insert(window: Any, size: int, value: float) -> int:
    if value != value:
        return size
    place = size
    while place > 0 and window[place - 1] > value:
        window[place] = window[place - 1]
        place -= 1
    window[place] = value
    return size + 1


def _remove(window: Any, size: int, value: float) -> int:
    if value != value:
        return size
    for i in range(size - 1):
        window[i] = window[i + (window[i] >= value)]
    return size - 1


def known_sizes(values: Any, sizes: Any) -> int:
    """Copy the sizes of the values that are known, and return their number."""
    count = 0
    for i in range(len(values)):
        sizes[count] = abs(values[i])
        count += values[i] == values[i]
    return count


def pull_in(values: Any, limit: float) -> None:
    """Bring the values within `limit` of 0, and the empty cells to 0."""
    for i in range(len(values)):
        value = values[i]
        values[i] = max(-limit, min(limit, value)) if value == value else 0.0


def add_power(spectra: Any, power: Any) -> None:
    """Add up the power of each row of `spectra`, in which real and imaginary parts alternate."""
    for row in range(spectra.shape[0]):
        for i in range(len(power)):
            real, imaginary = spectra[row, 2 * i], spectra[row, 2 * i + 1]
            power[i] += real * real + imaginary * imaginary


def shrink(
    spectrum: Any, noise: Any, edges: Any, days: int, shrinkage: float, ratios: Any, sizes: Any
) -> None:
    """Take out the mean of a `spectrum` of so many `days`, and filter the rest band by band.

    The `noise` and the bands' `edges` are those of one day. Each band's power over its noise
    goes to `ratios`, and its number of frequencies to `sizes`.
    """
    spectrum[0] = 0.0
    start = 0
    for band in range(len(edges)):
        stop = edges[band + 1] * days - days // 2 if band + 1 < len(edges) else len(spectrum) // 2
        power = floor = 0.0
        for i in range(start, stop):
            power += spectrum[2 * i] * spectrum[2 * i] + spectrum[2 * i + 1] * spectrum[2 * i + 1]
            floor += noise[min((i + days // 2) // days, len(noise) - 1)] + 1e-60
        ratios[band], sizes[band] = power / floor, stop - start
        gain = 1.0 - shrinkage / max(shrinkage, ratios[band])
        for i in range(2 * start, 2 * stop):
            spectrum[i] *= gain
        start = stop


def largest_exponent(ratios: Any, sizes: Any, freedom: float) -> float:
    """Return the largest Chernoff exponent of F ratios, each on `sizes` frequencies."""
    largest = 0.0
    for band in range(len(ratios)):
        ratio = max(1.0, ratios[band])
        exponent = (freedom + 1) * math.log((ratio + freedom) / (freedom + 1)) - math.log(ratio)
        largest = max(largest, sizes[band] * exponent)
    return largest


def join_knots(shape: Any, rate: float, times: Any, joined: Any) -> None:
    """Find a cyclic shape at `times`, of which each unit passes `rate` knots."""
    knots = len(shape)
    for i in range(len(times)):
        place = times[i] * rate
        if abs(place) < 1e18:
            whole = int(place)
            whole -= whole > place
            knot = whole % knots
            rise = shape[knot + 1 if knot + 1 < knots else 0] - shape[knot]
            joined[i] = rise * (place - whole) + shape[knot]
        else:
            joined[i] = shape[0]
