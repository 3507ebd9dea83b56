"""Transforms that give several columns. Each keeps its knots or its scaling in ``_state``."""

from collections.abc import Callable
from numbers import Integral
from typing import Any

import numpy as np
from formulaic.transforms import TRANSFORMS, stateful_transform
from scipy.interpolate import BSpline

from sttv_prob.arrays import Floats
from sttv_prob.limits import check_model_size


class FullBasis(dict):
    """Columns that span the constant, so that a main effect leaves the first out."""


def _check_width(option: str, width: Any, x: Any) -> None:
    if width is None:
        return
    if not isinstance(width, Integral) or int(width) < 1:
        raise ValueError(f"`{option}` must be a whole number of at least 1, not {width!r}")
    check_model_size(int(width), 0, 1, len(x), f"{option}={width} gives as many columns. ")


def _numbers(x: Any) -> Floats:
    values = np.asarray(x, dtype=float)
    if not np.isfinite(values).all():
        raise ValueError("its argument is missing or infinite in some rows")
    return values


def _natural_knots(x: Floats, inner: int, knots: Any, boundary: Any) -> list[float]:
    low, high = (x.min(), x.max()) if boundary is None else sorted(boundary)
    if knots is None:
        knots = np.quantile(x[(x >= low) & (x <= high)], np.linspace(0, 1, inner + 2)[1:-1])
    knots = np.sort(np.atleast_1d(knots))
    if low >= high or np.any(knots <= low) or np.any(knots >= high):
        raise ValueError(
            f"the knots {knots.tolist()} must lie strictly between {low:g} and {high:g}. Many tied "
            "values can cause this: lower `df`, or give `knots`"
        )
    return np.concatenate([[low] * 4, knots, [high] * 4], dtype=float).tolist()


@stateful_transform
def ns(
    x: Any,
    df: int | None = None,
    knots: Any = None,
    intercept: bool = False,
    boundary_knots: Any = None,
    *,
    _state: dict[str, Any],
) -> dict[int, Floats]:
    """The natural cubic spline basis of R's splines::ns, linear past the boundary knots."""
    _check_width("df", df, x)
    x = _numbers(x)
    if "knots" not in _state:
        inner = max((df or 1) - 1 - intercept, 0)
        _state["knots"] = _natural_knots(x, inner, knots, boundary_knots)
    knots = np.array(_state["knots"])
    kept = np.eye(len(knots) - 4)[:, 1 - intercept :]
    # Adding zero clears negative zeros, whose sign would flip a reflection of the QR.
    curvature = BSpline(knots, kept, 3)(knots[[0, -1]], 2) + 0.0
    spline = BSpline(knots, kept @ np.linalg.qr(curvature.T, "complete")[0][:, 2:], 3)
    inside = np.clip(x, knots[0], knots[-1])
    basis, outside = spline(inside), inside != x
    basis[outside] += (x - inside)[outside, None] * spline(inside[outside], 1)
    return (FullBasis if intercept else dict)(enumerate(basis.T, start=1))


@stateful_transform
def bs(
    x: Any,
    df: int | None = None,
    knots: Any = None,
    degree: int = 3,
    include_intercept: bool = False,
    *bounds: Any,
    _state: dict[str, Any],
    **options: Any,
) -> dict[int, Floats]:
    """formulaic's B-splines, which also take R's `intercept` and `Boundary.knots`."""
    _check_width("df", df, x)
    _check_width("degree", degree or None, x)
    full = options.pop("intercept", include_intercept)
    if "boundary_knots" in options:
        options["lower_bound"], options["upper_bound"] = sorted(options.pop("boundary_knots"))
    if knots is not None:
        knots = np.sort(np.atleast_1d(knots)).tolist()
    basis = TRANSFORMS["bs"](
        _numbers(x), df, knots, degree, full, *bounds, _state=_state, **options
    )
    return (FullBasis if full else dict)(basis)


def cubic(name: str) -> Callable[..., dict[int, Floats]]:
    """One of formulaic's cubic regression splines, whose columns sum to one unless constrained."""

    def transform(x: Any, df: Any = None, *more: Any, _state: dict, **options: Any) -> dict:
        _check_width("df", df, x)
        basis = TRANSFORMS[name](_numbers(x), df, *more, _state=_state, **options)
        return (FullBasis if _state["constraints"] is None else dict)(basis)

    return stateful_transform(transform)


@stateful_transform
def poly(x: Any, degree: int = 1, raw: bool = False, *, _state: dict[str, Any]) -> dict:
    """formulaic's polynomials, orthogonal over the training rows unless ``raw``."""
    _check_width("degree", degree, x)
    if not raw and not _state and degree >= len(np.unique(_numbers(x))):
        raise ValueError("`degree` must be less than the number of distinct values")
    basis = np.asarray(TRANSFORMS["poly"](_numbers(x), degree, raw, _state=_state))
    return dict(enumerate(basis.T, start=0 if raw else 1))
