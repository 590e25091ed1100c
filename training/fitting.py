"""What the network is fitted for, and the descent that fits it."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import optax
from optax import sigmoid_binary_cross_entropy as surprise

from lwx.arrays import Array
from lwx.rules.auto.network import REACHES, Opinion, Weights, are_apart, opinion
from training.batches import Batch, Batches
from training.chance import Chance

WIDTH = 32
BATCHES, RUNS = 4, 64  # in each step, and in each batch. Larger batches outgrow the cache.
RATE, DECAY = 4e-3, 0.05
HASTE = 3e-4  # the cost of each further point, so that of equal stops the first wins


def _first_weights(chance: Chance, features: int) -> Weights:
    shapes = {"first": (features, WIDTH), "last": (WIDTH, len(Opinion._fields))}
    for i in range(len(REACHES)):
        shapes[f"near {i}"], shapes[f"whole {i}"] = (3 * WIDTH, WIDTH), (2 * WIDTH, WIDTH)
        shapes[f"back {i}"] = WIDTH, WIDTH
    weights = {
        name: chance.normal(0, 0.6 / np.sqrt(shape[0]), shape) for name, shape in shapes.items()
    }
    with_bias = [name for name in shapes if not name.startswith(("near", "back"))]
    weights |= {f"{name} bias": np.zeros(shapes[name][1]) for name in with_bias}
    return {name: values.astype(np.float32) for name, values in weights.items()}


def _all_at_once(values: Array, matrix: Array) -> Array:
    """`values @ matrix` as one flat product, whose gradient JAX computes faster."""
    return (values.reshape(-1, len(matrix)) @ matrix).reshape(*values.shape[:-1], -1)


def _loss_of_a_choice(score: jax.Array, excess: jax.Array) -> jax.Array:
    """What a choice by these scores costs on average. Large ratios count more than their log."""
    cost = excess + 0.1 * excess * excess.clip(0, 3) + HASTE * jnp.arange(excess.shape[1])
    # The second term keeps some hope for every k that is ever good, or the descent gets stuck.
    good = jax.nn.softmax(-cost / 0.1)
    return (jax.nn.softmax(score) * cost - 0.03 * good * jax.nn.log_softmax(score)).sum(axis=1)


def loss(weights: Weights, batch: Batch) -> jax.Array:
    view, excess = opinion(weights, batch.features, jnp, _all_at_once), jnp.asarray(batch.excess)
    stop, points = view.score.argmax(axis=1), excess.shape[1]
    is_poor, is_gross = excess > np.log(2), excess > np.log(10)
    at_stop = jax.nn.one_hot(stop, points)
    watched = at_stop / 2 + jax.lax.stop_gradient(jax.nn.softmax(view.score)) / 2 + 0.2 / points
    risks = watched * (surprise(view.poor, is_poor) + surprise(view.gross, is_gross))
    apart = are_apart(stop, points, jnp)
    other = _loss_of_a_choice(jnp.where(apart, view.other_score, -30), jnp.where(apart, excess, 9))
    gain = surprise(view.gain[:, -1], jnp.nan_to_num(batch.gain)) * jnp.isfinite(batch.gain)
    return jnp.mean(
        _loss_of_a_choice(jnp.asarray(view.score), excess)
        + 0.5 * risks.sum(axis=1)
        + 0.1 * other * (at_stop * is_poor).sum(axis=1) * apart.any(axis=1)
        + 0.3 * gain
        + 0.1 * surprise(view.strange[:, -1], batch.is_strange)
    )


def fit(batches: Batches, seed: int, steps: int, tell: Callable[[str], object]) -> dict[str, Array]:
    """Weights in half precision, as they are shipped."""
    chances = [Chance(seed, number) for number in range(BATCHES)]
    weights = _first_weights(chances[0], batches.draw(chances[0], 1).features.shape[-1])
    rate = optax.warmup_cosine_decay_schedule(0, RATE, steps // 40, steps)
    optimiser = optax.chain(
        optax.clip_by_global_norm(1),
        optax.contrib.muon(rate, weight_decay=DECAY, adam_weight_decay=0),
    )
    gradient_of, state, losses = jax.jit(jax.value_and_grad(loss)), optimiser.init(weights), []

    @jax.jit
    def descend(weights: Weights, state: optax.OptState, gradients: list[Weights]) -> tuple:
        gradient = jax.tree.map(lambda *parts: sum(parts) / BATCHES, *gradients)
        change, state = optimiser.update(gradient, state, weights)
        return optax.apply_updates(weights, change), state

    def try_batch(chance: Chance) -> Weights:
        value, gradient = gradient_of(weights, batches.draw(chance, RUNS))
        losses.append(float(value))
        return gradient

    with ThreadPoolExecutor(2) as pool:
        for step in range(1, steps + 1):
            weights, state = descend(weights, state, list(pool.map(try_batch, chances)))
            if step % max(steps // 10, 1) == 0:
                tell(f"step {step:,} of {steps:,}: loss {np.mean(losses):.4f}")
                losses.clear()
    return {name: np.asarray(values, np.float16) for name, values in weights.items()}
