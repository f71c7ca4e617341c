"""The public entry: check a problem, then solve it."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from napari_l1plus._data.options import Options
from napari_l1plus.mrf._limits import check_graph
from napari_l1plus.mrf._problems import Solution

_LARGEST = 1e100  # Squares of the coefficients must not overflow.


def solve(
    edges: ArrayLike,
    weights: ArrayLike,
    seeds: ArrayLike,
    unary: ArrayLike | None = None,
    method: str = "compact",
    solver: str = "auto",
    device: str = "auto",
    order: ArrayLike | None = None,
    *,
    max_iterations: int = Options.max_iterations,
) -> Solution:
    """Minimise a relaxed binary energy over labels 0 <= x <= 1, with the seeds fixed.

    Parameters
    ----------
    edges : (E, 2) integers
        Each undirected edge once.
    weights : (E,) numbers
        The non-negative B_ij. With D the incidence matrix, M = diag(B) D.
    seeds : (N,) integers
        1 for object, 0 for background and -1 for free.
    unary : (N,) numbers, optional
        The A_i: the cost of labelling node i as object.
    method
        ``"compact"``: A.x + |U x|_1, where U is the upper Cholesky factor of M'M in `order`.
        ``"lp"``: A.x + |M x|_1. ``"qp"``: A.x + |M x|_2^2, the random walker when A = 0.
        ``"graphcut"``: the ``"lp"`` objective over x in {0, 1}.
    solver
        For the two LPs: ``"auto"`` is exact and fastest, ``"highs"`` is the reference, and ``"pdhg"`` iterates.
    device
        ``"auto"``, ``"cpu"``, ``"cuda"`` or ``"cuda:N"``.
    order : (N,) integers, optional
        The nodes in elimination order, on which the compact LP depends. By default, one that keeps U sparse.
    max_iterations
        An iterative solver stops after this many steps, and says so.

    Returns
    -------
    Solution
        With `x`, `objective`, `gap`, `converged`, and the `solver` and `device` really used.
        A connected part with no seed and no unary term is 0.

    Raises
    ------
    ValueError
        For bad input, or a problem past the size limits.
    RuntimeError
        If the device asked for cannot be used.

    References
    ----------
    J. Wang and S.-K. Yeung, "A Compact Linear Programming Relaxation for Binary Sub-modular MRF", arXiv:1404.2268.
    """
    options = Options(method=method, solver=solver, device=device, max_iterations=max_iterations)
    seeds, edges = _array("seeds", seeds, (None,)), _array("edges", edges, (None, 2))
    count = len(seeds)
    check_graph(count, len(edges))
    seeds = _integers("seeds", seeds, -1, 1, "use 1 for object, 0 for background and -1 for free")
    numbering = f"number the nodes from 0, and give seeds one entry for each (it has {count})"
    edges = _integers("edges", edges, 0, count - 1, numbering)
    _check_simple(edges, count)
    weights = _coefficients("weights", _array("weights", weights, (len(edges),)), 0.0)
    unary = np.zeros(count) if unary is None else _coefficients("unary", _array("unary", unary, (count,)), -_LARGEST)
    if order is not None:
        order = _integers("order", _array("order", order, (count,)), 0, count - 1, numbering)
        if not (uses := np.bincount(order, minlength=count)).all():
            raise ValueError(f"order leaves out node {uses.argmin()}; list every node once.")

    from napari_l1plus.mrf._graph import Graph  # loads numba

    return Graph(count, edges, weights, order).solve_many(
        np.array([0, count]), np.arange(count), seeds, unary, method, solver, device, options.max_iterations
    )


def _array(name: str, values: ArrayLike, shape: tuple[int | None, ...]) -> np.ndarray:
    wanted = str(shape).replace("None", "E" if name == "edges" else "N")
    try:
        array = np.asarray(values)
    except ValueError:
        raise ValueError(f"{name} has rows of unequal length; give an array of shape {wanted}.") from None
    if array.dtype.kind not in "biuf":
        raise ValueError(f"{name} holds {array.dtype} values; give real numbers, in an array of shape {wanted}.")
    if array.shape == (0,) and len(shape) == 2:
        array = array.reshape(0, 2)
    if array.ndim != len(shape) or any(want not in (None, got) for want, got in zip(shape, array.shape, strict=True)):
        raise ValueError(f"{name} has shape {array.shape}; give an array of shape {wanted}.")
    return array


def _integers(name: str, array: np.ndarray, low: int, high: int, advice: str) -> np.ndarray:
    if array.dtype.kind in "bf":
        array = array.astype(float)
    valid = (array >= low) & (array <= high)
    if array.dtype.kind == "f":
        valid &= array == np.floor(array)
    if not valid.all():
        raise ValueError(f"{name} holds {array[~valid][0]:g}; {advice}.")
    return array.astype(np.int64)


def _coefficients(name: str, array: np.ndarray, low: float) -> np.ndarray:
    array = array.astype(float)
    if not (valid := (array >= low) & (array <= _LARGEST)).all():
        raise ValueError(f"{name} holds {array[~valid][0]:g}; use finite numbers from {low:g} to {_LARGEST:g}.")
    return array


def _check_simple(edges: np.ndarray, count: int) -> None:
    low, high = np.minimum(*edges.T), np.maximum(*edges.T)
    if (loops := low == high).any():
        raise ValueError(f"An edge joins node {low[loops][0]} to itself; remove it.")
    keys = np.sort(low * count + high)
    if len(repeated := keys[1:][keys[1:] == keys[:-1]]):
        raise ValueError(f"The edge {divmod(int(repeated[0]), count)} is listed twice; give each undirected edge once.")
