"""Find points among labels, which may be numbers, dates or text."""

import numpy as np
import pandas as pd

from lwx.arrays import Array

_NEAR = 0.05  # of the distance to the next point: a coordinate may have been printed and read
_DATES = {"datetime64", "datetime", "date", "period"}


def positions(labels: pd.Index, wanted: pd.Index) -> Array | None:
    """Where each wanted point is among the labels. None if one is absent, or is there twice."""
    if labels.dtype == wanted.dtype and labels.equals(wanted):
        return np.arange(len(labels))
    try:
        labels, wanted = _comparable(labels, wanted)
    except (TypeError, ValueError):
        labels, wanted = labels.map(str), wanted.map(str)
    if labels.equals(wanted):
        return np.arange(len(labels))
    if not labels.is_unique or (order := labels.get_indexer(wanted)).min() < 0:
        return None
    return order


def span(labels: pd.Index) -> str:
    first, last = (f"{v:.6g}" if isinstance(v, float) else str(v) for v in labels[[0, -1]])
    return f"from {first} to {last} in {len(labels)} points"


def _comparable(labels: pd.Index, wanted: pd.Index) -> tuple[pd.Index, pd.Index]:
    """Both in one type, in which the same points are equal."""
    kinds = {labels.inferred_type, wanted.inferred_type}
    if kinds & _DATES:
        labels, wanted = _dates(labels), _dates(wanted)
        labels, wanted = labels - labels.min(), wanted - labels.min()  # fails if one has a zone
    if "m" in (labels.dtype.kind, wanted.dtype.kind):
        labels, wanted = (index / pd.Timedelta(1, "s") for index in (labels, wanted))
    elif len(kinds) == 1 and kinds != {"floating"}:
        return labels, wanted
    if "complex" in kinds:
        return labels.astype(complex), wanted.astype(complex)
    labels, wanted = labels.astype(float), wanted.astype(float)
    return labels, pd.Index(_snapped(wanted.to_numpy(), labels.to_numpy()))


def _dates(index: pd.Index) -> pd.DatetimeIndex:
    if index.inferred_type == "period":
        return pd.PeriodIndex(index).to_timestamp()
    if index.inferred_type not in {*_DATES, "string"}:
        raise TypeError
    has_zone = pd.to_datetime(index[:1], format="ISO8601").tz is not None
    return pd.to_datetime(index, format="ISO8601", utc=has_zone)  # offsets change in summer


def _snapped(values: Array, labels: Array) -> Array:
    """Move each value to the label that it is near to, if there is one."""
    points = np.unique(labels[np.isfinite(labels)])
    if points.size < 2:
        return np.where(np.isclose(values, points, rtol=1e-3, atol=0), points, values)
    gaps = np.diff(points, prepend=-np.inf, append=np.inf)
    nearest = ((points[:-1] + points[1:]) / 2).searchsorted(values)
    is_near = abs(values - points[nearest]) <= _NEAR * np.minimum(gaps[:-1], gaps[1:])[nearest]
    return np.where(is_near, points[nearest], values)
