"""The gradient of `lwx.testbed.autoconvolution`, 16 seeds at a time.

The operator and both Gram matrices are diagonal in Fourier space, so each mode iterates alone,
z += 2 omega m conj(z) (d - m z^2), and a transform is needed only where a k is recorded.
"""

import numpy as np
from numpy.fft import irfft, rfft

from lwx.arrays import Array
from lwx.methods.lane_steps import Kernel, Layout, LoopCall, take_fused_steps
from lwx.simd.jit import compiled, inlined
from lwx.simd.lanes import load16, store

Constants = tuple[Array, float]


def kernel(symbol: Array, cells: int) -> Kernel:
    def to_modes(values: Array) -> Array:
        modes = rfft(values, axis=-2)
        return np.concatenate([modes.real, modes.imag], axis=-2)

    def to_values(parts: Array) -> Array:
        real, imaginary = np.split(parts, 2, axis=-2)
        modes = np.empty(real.shape, complex)
        modes.real, modes.imag = real, imaginary
        return irfft(modes, cells, axis=-2)

    fourier = Layout(to_modes, to_values)
    return Kernel(16, _descend, _loop, lambda omega: (symbol, omega), fourier, fourier)


@compiled
def _loop(call: LoopCall, constants: Constants) -> None:
    take_fused_steps(_descend, _advance, call, constants)


@inlined
def _advance(steps: int, x: Array, data: Array, r: Array, constants: Constants) -> None:
    """Take plain steps. The compiler sees here that `total` is x, and makes a faster loop."""
    for _ in range(steps):
        _descend(x, data, r, x, constants)


@inlined
def _descend(z: Array, data: Array, r: Array, total: Array, constants: Constants) -> None:
    symbol, omega = constants
    modes = symbol.size
    for i in range(modes):
        re, im = load16(z, i), load16(z, modes + i)
        total_re, total_im = load16(total, i), load16(total, modes + i)  # free if total is z
        r_re = load16(data, i) - symbol[i] * (re * re - im * im)
        r_im = load16(data, modes + i) - 2 * symbol[i] * (re * im)
        store(r, i, r_re)
        store(r, modes + i, r_im)
        gain = 2 * omega * symbol[i]
        store(total, i, total_re + gain * (re * r_re + im * r_im))
        store(total, modes + i, total_im + gain * (re * r_im - im * r_re))
