"""Gram matrices in each accepted form, and those of the hat functions."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import iterate, rate
from scipy import sparse

import lwx
from lwx.problems.derivative import step_size
from lwx.problems.gram import Gram

SHAPE = (2, 3)
WEIGHTS = np.arange(1, 7)
FULL = np.diag(WEIGHTS) + 0.5 * np.eye(6, k=2) + 0.5 * np.eye(6, k=-2)
# name: (what the user gives, the matrix that it stands for)
FORMS = {
    "none": (None, np.eye(6)),
    "number": (3, 3 * np.eye(6)),
    "weights": (WEIGHTS.reshape(SHAPE), np.diag(WEIGHTS)),
    "flat weights": (WEIGHTS.tolist(), np.diag(WEIGHTS)),
    "dense": (FULL, FULL),
    "tuples": (tuple(map(tuple, FULL)), FULL),
    "sparse": (sparse.coo_matrix(FULL), FULL),
    "sparse integers": (sparse.dia_array(np.diag(WEIGHTS)), np.diag(WEIGHTS)),
    "functions": (
        (WEIGHTS.reshape(SHAPE).__mul__, WEIGHTS.reshape(SHAPE).__rtruediv__),
        np.diag(WEIGHTS),
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_acts_as_its_matrix_after_pickling(form):
    given, matrix = FORMS[form]
    gram, v = pickle.loads(pickle.dumps(Gram("gram_x", given, SHAPE))), np.sin(WEIGHTS)
    assert_allclose(gram.apply(v), matrix @ v)
    assert_allclose(gram.solve(v), np.linalg.solve(matrix, v))
    assert_allclose(gram.norm(v.reshape(SHAPE)) ** 2, v @ matrix @ v)
    assert_allclose(gram.diagonal, matrix.diagonal())
    assert_allclose(gram.sparse.toarray(), matrix)


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_plain_iteration_in_orthonormal_coordinates(form):
    given, matrix = FORMS[form]
    a, data = np.random.default_rng(0).random((6, 6)), np.cos(WEIGHTS)
    problem = lwx.Problem(
        "mine",
        lambda x: (a @ x.ravel()).reshape(SHAPE),
        lambda x, w: (w.ravel() @ a).reshape(SHAPE),
        np.zeros(SHAPE),
        gram_x=given,
        gram_y=given,
    )
    root = np.linalg.cholesky(matrix).T
    u, sigma, vt = np.linalg.svd(root @ a @ np.linalg.inv(root))
    omega = sigma[0] ** -2
    z = (1 - (1 - omega * sigma**2) ** 30) / sigma * (u.T @ root @ data) @ vt
    assert step_size(problem) == pytest.approx(omega, rel=1e-9)
    assert_allclose(iterate(problem, data, omega, 30).ravel(), np.linalg.solve(root, z))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (0, "weight 0"),
        (3 - WEIGHTS, "weight -3 at index 5"),
        (WEIGHTS.reshape(3, 2), r"give weights of shape \(2, 3\) or a 6 x 6"),
        ("L2", "not an array of numbers"),
    ],
)
def test_bad_weights_are_refused(given, message):
    with pytest.raises(lwx.InputError, match=f"gram_x.*{message}"):
        Gram("gram_x", given, SHAPE)


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (np.eye(5), "6 x 6"),
        (np.triu(FULL), "not symmetric"),
        (FULL - 1.5 * np.eye(6), "not positive definite"),
        (np.eye(6)[::-1], "not positive definite"),
        (np.ones((6, 6)), "not positive definite"),
        (FULL + 0j, "complex"),
        (FULL * np.nan, "finite"),
    ],
)
def test_a_bad_matrix_is_refused(form, matrix, message):
    with pytest.raises(lwx.InputError, match=f"gram_y.*{message}"):
        Gram("gram_y", form(matrix), SHAPE)


@pytest.mark.parametrize("dense", [False, True])
@pytest.mark.parametrize("sizes", [(7,), (50,), (301,), (12, 13), (20, 21)])
def test_a_stiffness_matrix_alone_is_no_norm(sizes, dense):
    axes = [np.linspace(0, 1, n) for n in sizes]
    stiffness = lwx.h1_gram(*axes) - lwx.l2_gram(*axes)
    with pytest.raises(lwx.InputError, match="add a multiple of the mass matrix"):
        Gram("gram_x", stiffness.toarray() if dense else stiffness, sizes)


def test_the_h1_norm_of_a_fine_grid_is_accepted():
    s = np.linspace(0, 1, 200_001)
    assert Gram("gram_x", lwx.h1_gram(s), s.shape).norm(s) ** 2 == pytest.approx(4 / 3, rel=1e-4)


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_the_norms_of_a_wave_converge_to_second_order(dimension):
    """f is the product of cos(pi s / length) over the axes of a box."""
    lengths, cells, errors = np.array([1, 2, 0.5])[:dimension], np.array([6, 12, 24]), []
    l2 = np.prod(lengths / 2)
    exact = np.array([l2, l2 * (1 + np.sum((np.pi / lengths) ** 2))])
    for n in cells:
        axes = [np.linspace(0, length, n * (2 + i) // 2 + 1) for i, length in enumerate(lengths)]
        waves = np.meshgrid(*(np.cos(np.pi * s / s[-1]) for s in axes), indexing="ij")
        f = np.prod(waves, axis=0).ravel()
        errors.append(np.abs([f @ gram(*axes) @ f for gram in (lwx.l2_gram, lwx.h1_gram)] - exact))
    assert_allclose(rate(1 / cells, errors), 2, atol=0.05)


@pytest.mark.parametrize("axes", [(), (65,), ([0, 2, 1],), ([0, 1], [0]), (np.eye(2),)])
def test_axes_that_are_no_grid_are_refused(axes):
    with pytest.raises(lwx.InputError, match=r"np\.linspace"):
        lwx.h1_gram(*axes)
