"""Small nonlinear models from physics and finance. Each takes a row of x for every sample."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import fft, linalg, special

from analysis.battery.imaging import scan
from analysis.battery.linear import midpoints
from lwx.arrays import Array


class Model(NamedTuple):
    forward: Callable[[Array], Array]
    vjp: Callable[[Array, Array], Array]
    shape: tuple[int, ...]  # of the line or the picture that a row of x stands for


def _sums_from_the_end(values: Array) -> Array:
    return np.cumsum(values[:, ::-1], axis=1)[:, ::-1]


def reaction(size: int = 64) -> Model:
    """u from -u'' + 30 x u = 0, where u is 1 at both ends."""
    rate, source = 30 / size**2, np.zeros(size)
    source[[0, -1]] = 1

    def solve(x: Array, right: Array) -> Array:
        bands = np.stack([-np.ones(x.shape), 2 + rate * x, -np.ones(x.shape)])
        bands[0, :, 0] = bands[2, :, -1] = 0  # which parts each sample from the next
        flat = np.broadcast_to(right, x.shape).ravel()
        return linalg.solve_banded((1, 1), bands.reshape(3, -1), flat).reshape(x.shape)

    return Model(
        lambda x: solve(x, source), lambda x, w: -rate * solve(x, source) * solve(x, w), (size,)
    )


def pendulum(size: int = 40) -> Model:
    """The angle u from u'' + sin(u) = x - 0.5, over four units of time."""
    step = 4 / size

    def forward(x: Array) -> Array:
        angles, angle, speed = np.empty(x.shape), np.zeros(len(x)), np.zeros(len(x))
        for i in range(size):
            speed = speed + step * (x[:, i] - 0.5 - np.sin(angle))
            angles[:, i] = angle = angle + step * speed
        return angles

    def vjp(x: Array, w: Array) -> Array:
        pulls, by_angle, by_speed = np.empty(x.shape), np.zeros(len(x)), np.zeros(len(x))
        stiffness = np.cos(forward(x))
        for i in reversed(range(size)):
            by_angle = by_angle + w[:, i] - step * stiffness[:, i] * by_speed
            by_speed = by_speed + step * by_angle
            pulls[:, i] = step * by_speed
        return pulls

    return Model(forward, vjp, (size,))


def radiance(size: int = 40, channels: int = 24) -> Model:
    """What a satellite sees of layers with the temperatures 0.5 + x, by Planck's law."""
    depth = np.exp(12 * (midpoints(channels)[:, None] - midpoints(size)))
    weights, energy = depth * np.exp(-depth) / size, np.linspace(1.5, 2.5, channels)[:, None]

    def glow(x: Array) -> Array:
        return 1 / np.expm1(energy / (0.5 + x[:, None]))

    def vjp(x: Array, w: Array) -> Array:
        slope = glow(x) * (1 + glow(x)) * energy / (0.5 + x[:, None]) ** 2
        return np.einsum("sc,scl->sl", w, weights * slope)

    return Model(lambda x: (weights * glow(x)).sum(axis=2), vjp, (size,))


def fresnel(size: int = 96) -> Model:
    """The intensity some way behind a weakly absorbing object with the phase x."""
    frequency, index = fft.fftfreq(size), 1j - 0.15
    optics = np.exp(-60j * frequency**2 - (frequency / 0.3) ** 2)

    def wave(x: Array) -> Array:
        return fft.ifft(optics * fft.fft(np.exp(index * x)))

    def vjp(x: Array, w: Array) -> Array:
        back = fft.ifft(optics.conj() * fft.fft(w * wave(x)))
        return 2 * (index * np.exp(index * x) * back.conj()).real

    return Model(lambda x: abs(wave(x)) ** 2, vjp, (size,))


def volatility(size: int = 80) -> Model:
    """The prices of options at the money, for each maturity, from the volatility x."""

    def spread(x: Array) -> Array:
        return np.sqrt(np.cumsum(x**2, axis=1) / size / 8)

    def vjp(x: Array, w: Array) -> Array:
        slope = np.exp(-(spread(x) ** 2)) / spread(x) / np.sqrt(np.pi)
        return x / size / 4 * _sums_from_the_end(w * slope)

    return Model(lambda x: special.erf(spread(x)), vjp, (size,))


def lidar(size: int = 120) -> Model:
    """The echo of a pulse from a haze x, which also dims it on the way there and back."""
    delay = np.arange(size)[:, None] - np.arange(size)
    pulse = delay.clip(0) * np.exp(-abs(delay) / 2) / 4

    def dimming(x: Array) -> Array:
        return np.exp(-np.cumsum(x, axis=1) / size)

    def vjp(x: Array, w: Array) -> Array:
        back = dimming(x) * (w @ pulse)
        return back - _sums_from_the_end(x * back) / size

    return Model(lambda x: (x * dimming(x)) @ pulse.T, vjp, (size,))


def hardening(side: int = 16) -> Model:
    """A scan with X-rays of two energies, of which the softer is absorbed faster."""
    rays, rates = scan(side, 12, 180).entries / side, np.array([0.6, 2.5])[:, None, None]

    def vjp(x: Array, w: Array) -> Array:
        shares = special.softmax(-rates * (x @ rays.T), axis=0)
        return (w * (rates * shares).sum(axis=0)) @ rays

    return Model(lambda x: -np.log(np.exp(-rates * (x @ rays.T)).mean(axis=0)), vjp, (side, side))


def arrivals(size: int = 50, rays: int = 70) -> Model:
    """The delays of slanted rays through layers with the slowness 1 + x, down to each depth."""
    slant = np.tile([0.2, 0.9], rays // 2)[:, None]
    lengths = (midpoints(rays)[:, None] * size - np.arange(size) + 0.5).clip(0, 1) / size

    def vertical(x: Array) -> Array:
        return np.sqrt((1 + x[:, None]) ** 2 - slant**2)

    def vjp(x: Array, w: Array) -> Array:
        return (1 + x) * np.einsum("sr,srl->sl", w, lengths / vertical(x))

    return Model(lambda x: (lengths * vertical(x)).sum(axis=2), vjp, (size,))


MODELS = reaction, pendulum, radiance, fresnel, volatility, lidar, hardening, arrivals
