"""The gradient of `lwx.testbed.aet`, 8 seeds at a time.

A row of 24 lanes holds the three potentials, or the three power densities, at one node. The
stiffness matrix is factorised once a step, for the potentials and for their adjoints.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from lwx.arrays import Array
from lwx.methods.lane_steps import Kernel, Layout, LoopCall, take_steps
from lwx.simd.blocks import block
from lwx.simd.cholesky import (
    Factor,
    Pattern,
    factor_of,
    factorise,
    solve_one,
    solve_three,
    solve_three_by_lane,
)
from lwx.simd.jit import compiled, inlined
from lwx.simd.lanes import Vector, load8, load24, splat8, splat24, store, sum_fields, where_positive
from lwx.testbed.aet import model

AB, AC, BC, AA, BB, CC = range(6)  # the pairs of a triangle's corners (a, b, c)


class Elements(NamedTuple):
    """Tables with a row for each triangle."""

    corners: np.ndarray
    coupling: Array  # the integral of grad phi . grad phi, for each pair
    entries: np.ndarray  # where each pair goes in the factor


Tables = tuple[Elements, np.ndarray, np.ndarray, Factor, Factor, Array]
Constants = tuple[float, Array, Array, Array, Factor, Tables]


@cache
def kernel(rings: int, fraction: float, fluxes: str) -> Kernel:
    fem = model(rings, fraction, fluxes)
    points, corners = fem.mesh.points, fem.mesh.triangles
    nodes, pattern = len(points), Pattern(fem.mass)
    i, j = [0, 0, 1, 0, 1, 2], [1, 2, 2, 0, 1, 2]  # the two corners of each pair
    sides = points[corners[:, [1, 2, 0]]] - points[corners[:, [2, 0, 1]]]
    coupling = (sides[:, i] * sides[:, j]).sum(axis=-1) / (2 * np.linalg.det(sides[:, :2]))[:, None]
    entries = pattern.entry(corners[:, i], corners[:, j])
    elements = Elements(*map(np.ascontiguousarray, (corners.astype(np.uint32), coupling, entries)))
    mass, gram_x = factor_of(fem.mass), factor_of(fem.gram_x())
    tables = elements, pattern.panels, pattern.targets, mass, gram_x, fem.loads.T.copy()

    def constants(omega: float) -> Constants:
        stiffness = Factor(pattern.starts, pattern.rows, block(pattern.rows.size + 1, 8))
        return omega, block(nodes, 24), block(nodes, 24), block(nodes, 8), stiffness, tables

    # y holds one flux after another, and the kernel one node after another.
    by_node = np.arange(3 * nodes).reshape(3, nodes).T.ravel()
    by_flux = np.argsort(by_node)
    layout = Layout(lambda y: y.take(by_node, axis=-2), lambda y: y.take(by_flux, axis=-2))
    return Kernel(8, _descend, _loop, constants, y_layout=layout)


@compiled
def _loop(call: LoopCall, constants: Constants) -> None:
    take_steps(_descend, call, constants)


@inlined
def _descend(sigma: Array, data: Array, r: Array, total: Array, constants: Constants) -> None:
    omega, u, adjoint, g, stiffness, tables = constants
    elements, panels, targets, mass, gram_x, loads = tables
    corners, coupling, entries = elements
    values = stiffness.values

    # Assemble and factorise the stiffness matrix, and solve for the potentials u.
    for i in range(len(values)):
        store(values, i, splat8(0.0))
    # Grounding the centre through a resistor gives the gradients of u(centre) = 0.
    store(values, entries[0, CC], splat8(1.0))  # the centre is corner c of triangle 0
    for t in range(len(corners)):
        a, b, c = corners[t, 0], corners[t, 1], corners[t, 2]
        sa, sb, sc = load8(sigma, a), load8(sigma, b), load8(sigma, c)
        mean = (1 / 3) * (sa + sb + sc)
        mean = where_positive(sa, where_positive(sb, where_positive(sc, mean)))
        for pair in range(6):
            _add8(values, entries[t, pair], coupling[t, pair] * mean)
    factorise(stiffness, panels, targets)
    for i in range(len(sigma)):
        for j in range(3):
            store(u, 3 * i + j, splat8(loads[i, j]))
        store(r, i, splat24(0.0))
    solve_three_by_lane(stiffness, u)

    # Project the power densities onto the hat functions, and subtract them from the data.
    for t in range(len(corners)):
        a, b, c = corners[t, 0], corners[t, 1], corners[t, 2]
        sa, sb, sc = load8(sigma, a), load8(sigma, b), load8(sigma, c)
        _, _, power = _currents(u, a, b, c, coupling, t)
        summed = sa + sb + sc
        _add24(r, a, power * (summed + sa))
        _add24(r, b, power * (summed + sb))
        _add24(r, c, power * (summed + sc))
    solve_three(mass, r)
    for i in range(len(sigma)):
        store(r, i, load24(data, i) - load24(r, i) * (1 / 12))
        store(adjoint, i, splat24(0.0))
        store(g, i, splat8(0.0))

    # Sum up the gradient g, which is 12 times too large until the last line. GY cancels the
    # projection's M^-1, so the weight of the power is r itself.
    for t in range(len(corners)):
        a, b, c = corners[t, 0], corners[t, 1], corners[t, 2]
        sa, sb, sc = load8(sigma, a), load8(sigma, b), load8(sigma, c)
        into_b, into_c, power = _currents(u, a, b, c, coupling, t)
        summed = load24(r, a) + load24(r, b) + load24(r, c)
        ra, rb, rc = summed + load24(r, a), summed + load24(r, b), summed + load24(r, c)
        _add8(g, a, sum_fields(power * ra))
        _add8(g, b, sum_fields(power * rb))
        _add8(g, c, sum_fields(power * rc))
        weight = sa * ra + sb * rb + sc * rc
        store(adjoint, a, load24(adjoint, a) - weight * (into_b + into_c))
        _add24(adjoint, b, weight * into_b)
        _add24(adjoint, c, weight * into_c)
    solve_three_by_lane(stiffness, adjoint)
    for t in range(len(corners)):
        a, b, c = corners[t, 0], corners[t, 1], corners[t, 2]
        into_b, into_c, _ = _currents(u, a, b, c, coupling, t)
        at_a = load24(adjoint, a)
        mixed = into_b * (load24(adjoint, b) - at_a) + into_c * (load24(adjoint, c) - at_a)
        share = -2 / 3 * sum_fields(mixed)
        _add8(g, a, share)
        _add8(g, b, share)
        _add8(g, c, share)
    solve_one(gram_x, g)
    for i in range(len(sigma)):
        _add8(total, i, omega / 12 * load8(g, i))


@inlined
def _currents(
    u: Array, a: int, b: int, c: int, coupling: Array, t: int
) -> tuple[Vector, Vector, Vector]:
    """The integrals over triangle t of grad u . grad phi_b, grad u . grad phi_c and |grad u|^2."""
    to_b, to_c = load24(u, b) - load24(u, a), load24(u, c) - load24(u, a)
    into_b = coupling[t, BB] * to_b + coupling[t, BC] * to_c
    into_c = coupling[t, BC] * to_b + coupling[t, CC] * to_c
    return into_b, into_c, into_b * to_b + into_c * to_c


@inlined
def _add8(array: Array, i: int, vector: Vector) -> None:
    store(array, i, load8(array, i) + vector)


@inlined
def _add24(array: Array, i: int, vector: Vector) -> None:
    store(array, i, load24(array, i) + vector)
