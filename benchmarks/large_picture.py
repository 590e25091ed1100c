"""The memory of a default `solve` from TIFF to TIFF: python benchmarks/large_picture.py [SIDE]"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import tifffile
from scipy import ndimage, signal
from timing import cpu_seconds, peak_gigabytes, verdict

import lwx

side = int(sys.argv[1]) if sys.argv[1:] else 2048
rng = np.random.default_rng(0)
truth = ndimage.gaussian_filter(rng.normal(size=(side, side)), 4) > 0.05  # blobs with sharp edges
psf = np.exp(-((np.indices((25, 25)) - 12) ** 2).sum(axis=0) / (2 * 3**2))
psf /= psf.sum()
problem = lwx.from_psf("blobs", psf, shape=truth.shape)


def error(x):
    return np.linalg.norm(x - truth) / np.linalg.norm(truth)


with tempfile.TemporaryDirectory() as folder:
    image = problem.forward(1.0 * truth)
    image += rng.normal(0, 0.01 * np.sqrt(np.mean(image**2)), image.shape)
    tifffile.imwrite(Path(folder, "image.tif"), image.astype("float32"))
    start = time.process_time()
    image = lwx.read_data(Path(folder, "image.tif"))
    solution = lwx.solve(problem, image, progress=False)
    solution.save(Path(folder, "sharp.tif"))
    seconds = time.process_time() - start

print(f"{solution.method}, k = {solution.k}, status {solution.status}, {seconds:.0f} s of CPU time")
print(f"error {error(solution.x):.3f}, and {error(image):.3f} in the blurred image")
verdict(f"peak memory for {side} x {side}, in GB", peak_gigabytes(), at_most=2)
ours, scipys = cpu_seconds(
    lambda: problem.forward(image), lambda: signal.fftconvolve(image, psf, "same"), repeats=2
)
verdict("a blur over scipy.signal.fftconvolve", ours / scipys, at_most=1)
