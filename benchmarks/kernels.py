"""The kernels beside RegPy and NumPy: python benchmarks/kernels.py

The baselines of tomography are the problems' readable forms: scipy.sparse with NumPy for SPECT, and
scikit-fem assembly with `splu` for AET. Both reuse in `vjp` what `forward` computed at the same
point. RegPy comes with the extra `lwx[benchmark]`.
"""

from functools import partial

from numpy_loop import bare_loop, require_same
from regpy_solvers import regpy_loop
from timing import cpu_seconds, iterating, kernel_work, readable, verdict

import lwx
from lwx.noise import noisy_data
from lwx.problems.derivative import step_size

SLOW_STEPS, FAST_STEPS, TOMOGRAPHY_STEPS = 500, 20_000, 20


def seconds_per_step(name, baseline):
    """CPU seconds per step and seed of a baseline loop and of the kernel, whose iterates agree."""
    problem = lwx.get_problem(name)
    omega, data = step_size(problem), noisy_data(problem, problem.deltas[0], 0)
    loop = partial(baseline(problem, data, omega), SLOW_STEPS)
    require_same(iterating(problem, data, omega)(SLOW_STEPS), loop())
    block, lanes = kernel_work(problem, omega, FAST_STEPS)
    slow, fast = cpu_seconds(loop, block, repeats=15)
    return slow / SLOW_STEPS, fast / FAST_STEPS / lanes


def regpy_seconds_per_step(name="hammerstein"):
    """CPU seconds for one step of RegPy's Landweber on one seed."""
    return seconds_per_step(name, regpy_loop)[0]


def tomography(name, baseline, target):
    problem, steps = lwx.get_problem(name), TOMOGRAPHY_STEPS
    omega, data = step_size(problem), noisy_data(problem, problem.deltas[0], 0)
    compiled, plain = (iterating(p, data, omega) for p in (problem, readable(problem)))
    block, lanes = kernel_work(problem, omega, steps)
    slow, fast, alone = cpu_seconds(
        lambda: plain(steps),
        block,
        lambda: compiled(steps),
    )
    print(
        f"{name}, ms per step and seed: {baseline} {1e3 * slow / steps:.1f}, "
        f"kernel {1e3 * fast / steps / lanes:.3f}, one seed alone {1e3 * alone / steps:.1f}"
    )
    verdict(f"{name}: {baseline} / kernel", slow / (fast / lanes), at_least=target)
    verdict(f"{name}: {baseline} / one seed alone", slow / alone, at_least=1)


if __name__ == "__main__":
    for name, label, baseline, target in [
        ("hammerstein", "RegPy", regpy_loop, 600),
        ("diffusion", "NumPy loop", bare_loop, 50),
        ("autoconvolution", "NumPy loop", bare_loop, 50),
    ]:
        slow, fast = seconds_per_step(name, baseline)
        print(f"{name}, us per step and seed: {label} {1e6 * slow:.1f}, kernel {1e6 * fast:.4f}")
        verdict(f"{name}: {label} / kernel", slow / fast, at_least=target)
    tomography("spect", "scipy.sparse + NumPy", 18)
    tomography("aet75", "scikit-fem + splu", 60)
