"""Acousto-electrical tomography on the unit disc: sigma from three power densities.

F(sigma)_j = sigma |grad u_j|^2, projected onto the hat functions, where div(sigma grad u_j) = 0
and the flux sigma du_j/dn through the boundary is g_j.
"""

from collections.abc import Callable
from functools import cache, lru_cache, partial

import numpy as np
from scipy import sparse
from skfem import Basis, BilinearForm, DiscreteField, ElementTriP1, LinearForm, MeshTri
from skfem.assembly.form.form import FormExtraParams
from skfem.helpers import dot, grad
from skfem.models import laplace, mass

from lwx import inputs
from lwx.arrays import Array
from lwx.errors import InputError
from lwx.problems.gram import symmetric_lu
from lwx.problems.problem import Problem
from lwx.testbed.compiling import with_kernel
from lwx.testbed.disc import coarse_nodes, disc

# g_1, g_2, g_3 as functions of t, which runs from 0 to 2 pi over the accessible boundary
FLUXES = {
    "paper": lambda t: [np.sin(t), np.sin(2 * t), np.sin(3 * t)],
    "linear": lambda t: [np.sin(t), np.cos(t), np.sin(t + np.pi / 4)],
}
MAX_RINGS = 256  # of the mesh that makes the data, which then takes over 1 GB


def aet75(
    rings: int = 26, refinement: int = 4, boundary_fraction: float = 0.75, fluxes: str = "paper"
) -> Problem:
    """Recover a conductivity; 75 % of the boundary driven."""
    return _aet("aet75", rings, refinement, boundary_fraction, fluxes, tau=2, kmax=1024)


def aet100(
    rings: int = 26, refinement: int = 4, boundary_fraction: float = 1.0, fluxes: str = "paper"
) -> Problem:
    """Recover a conductivity; all of the boundary driven."""
    return _aet("aet100", rings, refinement, boundary_fraction, fluxes, tau=1.1, kmax=512)


def _aet(
    name: str, rings: int, refinement: int, fraction: float, fluxes: str, tau: float, kmax: int
) -> Problem:
    rings = inputs.whole("rings", rings, 2, 64)
    refinement = inputs.whole(f"refinement of {rings} rings", refinement, 1, MAX_RINGS // rings)
    fraction = inputs.positive("boundary_fraction", fraction)
    if not 1 / rings <= fraction <= 1:  # six edges at least, for three periods of a flux
        raise InputError(
            f"boundary_fraction is {fraction:g}; on {rings} rings give a fraction from "
            f"1/{rings} to 1, such as 0.75"
        )
    fluxes = inputs.one_of("fluxes", fluxes, FLUXES)
    options = rings, fraction, fluxes

    def forward(sigma: Array) -> Array:
        if not 0 < sigma.min() <= sigma.max() < np.inf:
            return np.full((3, sigma.size), np.nan)
        return model(*options).forward(sigma)

    def vjp(sigma: Array, w: Array) -> Array:
        if not 0 < sigma.min() <= sigma.max() < np.inf:
            return np.full(sigma.size, np.nan)
        return model(*options).vjp(sigma, w)

    coarse = model(*options)
    gram_x, gram_y = coarse.gram_x(), sparse.block_diag(3 * [coarse.mass], format="csr")
    return Problem(
        name,
        x0=np.full(len(coarse.mesh.points), 1.5),
        truth=_truth(coarse.mesh.points),
        tau=tau,
        kmax=kmax,
        deltas="1%, 2%, 5%, 10%",
        exact_data=partial(_exact_data, refinement, *options),
        grid={"node": coarse.mesh},
        data_grid={"flux": [1, 2, 3], "node": coarse.mesh},
        **with_kernel(forward, vjp, gram_x, gram_y, "aet_kernel", *options),
    )


@BilinearForm
def _conduction(u: DiscreteField, v: DiscreteField, w: FormExtraParams) -> Array:
    return w.sigma * dot(grad(u), grad(v))


@LinearForm
def _density(v: DiscreteField, w: FormExtraParams) -> Array:
    return w.density * v


@LinearForm
def _current(v: DiscreteField, w: FormExtraParams) -> Array:
    return dot(w.current, grad(v))


class Model:
    """The finite element form of F on one mesh. It is never pickled: see `model`."""

    def __init__(self, rings: int, fraction: float, fluxes: str) -> None:
        self.mesh = disc(rings)
        triangles = MeshTri(self.mesh.points.T.copy(), self.mesh.triangles.T.copy())
        self.basis = Basis(triangles, ElementTriP1(), intorder=2)  # exact for all forms here
        self.mass = sparse.csr_array(mass.assemble(self.basis))
        self.project = symmetric_lu(self.mass).solve
        self.loads = np.zeros((3, self.basis.N))
        self.loads[:, -6 * rings :] = _boundary_loads(6 * rings, fraction, fluxes)

    def gram_x(self) -> sparse.csr_array:
        """An H2-like norm, which keeps the iterates smooth."""
        stiffness = sparse.csr_array(laplace.assemble(self.basis))
        bending = stiffness @ sparse.diags_array(1 / self.mass.sum(axis=1)) @ stiffness
        return (self.mass + 1e-3 * stiffness + 1e-6 * bending).tocsr()

    def forward(self, sigma: Array) -> Array:
        conductivity, _, fields = _solution(self, np.asarray(sigma, dtype=float).tobytes())
        powers = [_density.assemble(self.basis, density=conductivity * dot(e, e)) for e in fields]
        return self.project(np.transpose(powers)).T

    def vjp(self, sigma: Array, w: Array) -> Array:
        conductivity, field_of, fields = _solution(self, np.asarray(sigma, dtype=float).tobytes())
        density = 0
        for e, nodal in zip(fields, self.project(w.T).T, strict=True):
            weight = np.asarray(self.basis.interpolate(nodal))
            adjoint = field_of(_current.assemble(self.basis, current=2 * conductivity * weight * e))
            density += dot(e, weight * e - adjoint)
        return _density.assemble(self.basis, density=density)


@cache
def model(rings: int, fraction: float, fluxes: str) -> Model:
    """One model for each process and set of options."""
    return Model(rings, fraction, fluxes)


@cache
def _exact_data(refinement: int, rings: int, fraction: float, fluxes: str) -> Array:
    """F(truth) on a finer mesh, read at the coarse nodes."""
    fine = Model(refinement * rings, fraction, fluxes)
    y = fine.forward(_truth(fine.mesh.points))
    _solution.cache_clear()  # which would keep the fine mesh and its factors alive
    return y[:, coarse_nodes(rings, refinement)]


@lru_cache(maxsize=1)  # vjp follows forward at the same sigma
def _solution(model: Model, sigma: bytes) -> tuple[Array, Callable[[Array], Array], list[Array]]:
    """At the quadrature points: sigma, the map from a load to its grad u, and each grad u_j."""
    conductivity = np.asarray(model.basis.interpolate(np.frombuffer(sigma)))
    factor = symmetric_lu(_conduction.assemble(model.basis, sigma=conductivity)[1:, 1:])

    def field_of(load: Array) -> Array:
        return model.basis.interpolate(np.append(0, factor.solve(load[1:]))).grad  # u(centre) = 0

    return conductivity, field_of, [field_of(load) for load in model.loads]


def _boundary_loads(edges: int, fraction: float, fluxes: str) -> Array:
    """The integrals of g_j against the hats of the outer ring, by 4-point Gauss on each edge."""
    points, weights = np.polynomial.legendre.leggauss(4)
    edge = np.arange(edges)[:, None]
    driven = np.clip(fraction * edges - edge, 0, 1)  # the flux may end inside an edge
    along = driven * (points + 1) / 2
    g = np.array(FLUXES[fluxes](2 * np.pi * (edge + along) / (fraction * edges)))
    g *= np.sin(np.pi / edges) * driven * weights
    return (g * (1 - along)).sum(axis=-1) + np.roll((g * along).sum(axis=-1), 1, axis=-1)


def _truth(points: Array) -> Array:
    def bump(x: float, y: float, radius: float) -> Array:
        t = np.clip(0.5 + (radius - np.hypot(*(points - [x, y]).T)) / 0.08, 0, 1)
        return t**3 * (10 - 15 * t + 6 * t * t)

    crescent = bump(0, -0.3, 0.45) * (1 - bump(0, -0.05, 0.4))
    return 1 + 0.3 * bump(-0.45, 0.35, 0.2) + 0.7 * bump(0.3, 0.42, 0.25) + crescent
