"""The curves that `lwx.run` would record for a linear problem, without iterating.

With x_0 = 0 and omega = 1 / |A|^2, step k leaves the share q = (1 - omega sigma^2)^k of each of the
data's singular components in the residual, and puts (1 - q) / sigma of it into x. So every curve
is a sum over the singular values. On Tikhonov's path q is 1 / (1 + k omega sigma^2). On both, the
partner of x_k leaves q^2.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import fft, linalg

from analysis.battery.linear import Convolution, LinearProblem, Matrix, generator
from analysis.battery.noise import DELTAS, unit_noise
from lwx.arrays import Array
from lwx.schema import Path
from lwx.tracing.grid import k_grid


class Spectrum(NamedTuple):
    """For each singular value, sums over its components. Noise and probe have a row per seed."""

    sigma: Array
    truth_squared: Array
    truth_times_noise: Array
    noise_squared: Array
    probe_squared: Array


def closed_form(
    problem: LinearProblem,
    kmax: int,
    seeds: Sequence[int],
    noise: str = "white",
    path: Path = Path.FLOW,
) -> xr.Dataset:
    """A Dataset for `lwx.select`, with dims (delta, seed, k). DP's tau is 1."""
    draws = np.array([unit_noise(problem, noise, seed) for seed in seeds])
    probes = np.array([probe(problem, seed) for seed in seeds])
    if isinstance(problem.operator, Matrix):
        spectrum = _by_svd(problem.operator, problem.truth, draws, probes)
    else:
        spectrum = _by_fft(problem.operator, problem.truth, draws, probes)
    k, noise_norms = k_grid(kmax), np.array(DELTAS) * linalg.norm(problem.y)
    curves = _curves(spectrum, noise_norms, k, path)
    ds = xr.Dataset(
        {name: (("delta", "seed", "k"), values) for name, values in curves.items()},
        {"problem": problem.name, "delta": list(DELTAS), "seed": list(seeds), "k": k},
    )
    ds = ds.assign_coords(omega=spectrum.sigma.max() ** -2, tau=1.0, kmax=k[-1])
    ds = ds.assign(kind_of_path=path, x_size=problem.truth.size, y_size=problem.y.size)
    return ds.assign(noise_norm=("delta", noise_norms))


def probe(problem: LinearProblem, seed: int) -> Array:
    """The direction in which the twin run's data are nudged."""
    return generator(problem.name, seed, "probe").choice([-1.0, 1.0], problem.y.shape)


def _curves(spectrum: Spectrum, noise_norms: Array, k: np.ndarray, path: Path) -> dict[str, Array]:
    sigma, level = spectrum.sigma[:, None], noise_norms[:, None, None]
    rate = np.minimum((sigma / sigma.max()) ** 2, 1 - 1e-16)
    log_left = k * np.log1p(-rate) if path == Path.FLOW else -np.log1p(k * rate)
    left = np.exp(np.maximum(log_left, -150))  # the floor avoids slow, denormal numbers
    gain = -np.expm1(log_left) / np.where(sigma > 0, sigma, 1)
    left_squared, gain_squared = left**2, gain**2
    data_squared = (
        spectrum.sigma**2 * spectrum.truth_squared
        + 2 * level * spectrum.sigma * spectrum.truth_times_noise
        + level**2 * spectrum.noise_squared
    ).clip(0)
    error_squared = (
        spectrum.truth_squared @ left_squared
        - 2 * level * (spectrum.truth_times_noise @ (left * gain))
        + level**2 * (spectrum.noise_squared @ gain_squared)
    )

    def over_data(weights: Array) -> Array:
        return np.tensordot(data_squared, weights, 1)

    iterate_norm = np.sqrt(over_data(gain_squared))
    probe_shares = spectrum.probe_squared / spectrum.probe_squared.sum(axis=1, keepdims=True)
    curves = {
        "residual": np.sqrt(over_data(left_squared)),
        "error": np.sqrt(abs(error_squared)),
        "iterate_norm": iterate_norm,
        "distance": iterate_norm,
        "residual_product": over_data(left_squared * left),
        "gap": np.sqrt(over_data(left_squared * gain_squared)),
        "gap_product": over_data(left * gain_squared),
        "freedom": probe_shares @ left,
        "twin_residual": np.sqrt(spectrum.probe_squared @ left_squared),
        "twin_norm": np.sqrt(spectrum.probe_squared @ gain_squared),
    }
    return {name: np.broadcast_to(values, iterate_norm.shape) for name, values in curves.items()}


def _by_svd(matrix: Matrix, truth: Array, draws: Array, probes: Array) -> Spectrum:
    """A last singular value of 0 stands for all that lies outside the singular vectors."""
    left, sigma, right = matrix.svd
    x = _components(truth, right.T)
    noise, nudge = (_components(rows.reshape(len(rows), -1), left) for rows in (draws, probes))
    return Spectrum(np.append(sigma, 0), x**2, x * noise, noise**2, nudge**2)


def _components(vectors: Array, basis: Array) -> Array:
    """Along each column of the basis, and then the norm of the rest."""
    inside = vectors @ basis
    rest = np.linalg.norm(vectors - inside @ basis.T, axis=-1, keepdims=True)
    is_complete = basis.shape[0] == basis.shape[1]
    return np.concatenate([inside, 0 * rest if is_complete else rest], axis=-1)


def _by_fft(blur: Convolution, truth: Array, draws: Array, probes: Array) -> Spectrum:
    sigma, group = np.unique(abs(blur.factors).ravel(), return_inverse=True)
    x, noise, nudge = (fft.fft2(images, norm="ortho") for images in (truth, draws, probes))

    def sums(images: Array) -> Array:
        return np.array([np.bincount(group, row) for row in images.reshape(-1, group.size)])

    mixed = (x.conj() * noise).real * np.sign(blur.factors)
    return Spectrum(
        sigma, sums(abs(x) ** 2)[0], sums(mixed), sums(abs(noise) ** 2), sums(abs(nudge) ** 2)
    )
