"""The lattice: one byte a site, in upright strips of equal width, each stored row after row.

This is the square lattice; `geometry` adds the others. A small lattice is a single strip. In a huge
one, narrow strips keep a site on the same page of memory as its neighbours, and finding pages is
what takes the time there.
"""

import numpy as np

from episweep.kernels.lattice.geometry import (
    COLUMN,
    PLANE,
    ROW,
    Geometry,
    inside,
    is_inside,
    on_edges,
    step_from,
)
from episweep.kernels.primitives.arrays import Bytes, signed, unsigned
from episweep.kernels.primitives.intrinsics import having, multiply_high
from episweep.kernels.primitives.jit import inline_part, part
from episweep.kernels.spatial.states import CHUNK, STATE

EAST, SOUTH, WEST, NORTH = range(4)

Interior = tuple[tuple[int, int, int], tuple[int, int, int], tuple[int, int, int]]
"""For each axis, what `is_inside` takes. A loop keeps it in registers."""


class Frame:
    """A lattice's shape, in the form that finds neighbours without a division.

    A panel has a frame too. It takes some rows from each strip, and numbers its first site 0.
    """

    rows = 0
    columns = 0
    area = 0
    span = 0
    """The area of the whole lattice."""
    width = 0
    """Of a strip."""
    stride = np.zeros(4, np.int64)
    """(direction,): from a site to its neighbour within the strip."""
    period = np.zeros(4, np.int64)
    """(direction,): the sites in a row of a strip, or in a strip. A stride never leaves them."""
    extent = np.zeros(4, np.int64)
    """(direction,): how many of those belong to this frame."""
    reciprocal = np.zeros(4, np.uint64)
    """(direction,): 2**64 / period."""
    wrap = np.zeros(4, np.int64)
    """(direction,): from the edge of a strip to the next strip, or to its own other end."""
    seam = np.zeros(4, np.int64)
    """(direction,): from the lattice's edge to the opposite one; 0 if the edges are free."""


class OtherFrame(Frame, Geometry):
    """Of a lattice that is not square. It is one strip, and is never cut into panels.

    `having(frame, "box")` is its geometry, or None for a plain frame. So a kernel for the square
    lattice holds no code for the others.
    """


@part
def set_frame(frame: Frame, rows: int, columns: int, width: int, periodic: bool) -> None:
    """Describe a lattice of fewer than 2**32 sites, in strips whose width divides its own."""
    frame.rows, frame.columns, frame.area, frame.width = rows, columns, rows * columns, width
    strip, frame.span = rows * width, frame.area
    for direction in range(4):
        sign = 1 if direction <= SOUTH else -1
        if direction % 2 == EAST:
            stride, period, wrap = 1, width, strip - width + 1
            seam = (wrap - frame.area) * periodic
        else:
            stride, period = width, strip
            wrap = seam = (width - strip) * periodic
        frame.stride[direction] = sign * stride
        frame.period[direction] = frame.extent[direction] = period
        frame.wrap[direction], frame.seam[direction] = sign * wrap, sign * seam
        frame.reciprocal[direction] = ~np.uint64(0) // np.uint64(period)


@inline_part
def keep_rows(frame: Frame, rows: int) -> None:
    """Narrow a lattice's frame to a panel of so many rows, with free edges above and below."""
    frame.rows, frame.area = rows, rows * frame.columns
    for direction in (SOUTH, NORTH):
        frame.extent[direction] = rows * frame.width
        frame.wrap[direction] = frame.seam[direction] = 0


@inline_part
def is_square(frame: Frame) -> bool:
    """Known while compiling, so that it costs nothing."""
    return having(frame, "box") is None


@inline_part
def forward(frame: Frame) -> int:
    """How many directions reach each bond once. As many follow, their opposites."""
    return _forward(having(frame, "box"))


@inline_part
def _forward(geometry: Geometry | None) -> int:
    if geometry is None:
        return 2
    return geometry.forward


@inline_part
def degree(frame: Frame) -> int:
    """How many neighbours a site has, away from free edges."""
    return _degree(having(frame, "box"))


@inline_part
def _degree(geometry: Geometry | None) -> int:
    if geometry is None:
        return 4
    return 2 * geometry.forward - geometry.staggered


@inline_part
def neighbour(frame: Frame, site: int, direction: int) -> int:
    """The next site in a direction; beyond a free edge, the site itself."""
    return _neighbour(having(frame, "box"), frame, site, direction)


@inline_part
def _neighbour(geometry: Geometry | None, frame: Frame, site: int, direction: int) -> int:
    if geometry is not None:
        return step_from(geometry, site, direction)
    period, stride = frame.period[direction], signed(frame.stride[direction])
    offset = site - period * signed(multiply_high(site + 1, frame.reciprocal[direction]))
    if unsigned(offset + stride) < unsigned(frame.extent[direction]):
        return site + stride
    if unsigned(site + frame.wrap[direction]) < unsigned(frame.span):
        return site + signed(frame.wrap[direction])
    return site + signed(frame.seam[direction])


@inline_part
def interior(frame: Frame) -> Interior:
    """The sites on no edge of the lattice, of a panel or of a strip."""
    return _interior(having(frame, "box"), frame)


@inline_part
def _interior(geometry: Geometry | None, frame: Frame) -> Interior:
    if geometry is None:
        down = inside(frame.period[SOUTH], frame.width, frame.extent[SOUTH])
        return inside(frame.width, 1, frame.width), down, down
    x, y, z = geometry.inner[COLUMN], geometry.inner[ROW], geometry.inner[PLANE]
    return (x[0], x[1], x[2]), (y[0], y[1], y[2]), (z[0], z[1], z[2])


@inline_part
def is_within(frame: Frame, inner: Interior, site: int) -> bool:
    """Whether a site is in the frame's `interior`."""
    flat = is_square(frame) or inner[2][0] == 0
    return (
        is_inside(inner[0], site)
        and is_inside(inner[1], site)
        and (flat or is_inside(inner[2], site))
    )


@part
def count_bonds(sites: Bytes, frame: Frame, one: int, other: int) -> int:
    """How many bonds join two states, give or take those that cross the edge of a strip."""
    ahead, behind = np.uint8(one << 4 | other), np.uint8(other << 4 | one)
    total = 0
    for strip in range(0, frame.span, frame.period[SOUTH]):
        for direction in range(forward(frame)):
            step = stride_of(frame, direction)
            end = strip + frame.extent[SOUTH] - step
            for first in range(strip, end, CHUNK):
                found = np.uint16(0)
                for site in range(unsigned(first), unsigned(min(first + CHUNK, end))):
                    ends = np.uint8(sites[site] << 4 | sites[site + unsigned(step)] & STATE)
                    found = np.uint16(found + ((ends == ahead) | (ends == behind)))
                total += signed(found)
    return total


@inline_part
def stride_of(frame: Frame, direction: int) -> int:
    """From a site to its neighbour in a direction, away from the edges."""
    return _stride(having(frame, "box"), frame, direction)


@inline_part
def _stride(geometry: Geometry | None, frame: Frame, direction: int) -> int:
    if geometry is None:
        return signed(frame.stride[direction])
    return signed(geometry.offset[0, direction])


@inline_part
def uncounted(frame: Frame) -> int:
    """The most entries of a list that the bonds which `count_bonds` misses can call for."""
    return _uncounted(having(frame, "box"), frame)


@inline_part
def _uncounted(geometry: Geometry | None, frame: Frame) -> int:
    if geometry is None:
        return signed(frame.area // frame.width + frame.columns * (frame.seam[SOUTH] != 0))
    return on_edges(geometry)
