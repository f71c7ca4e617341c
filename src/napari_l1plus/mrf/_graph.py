"""A weighted graph that keeps whatever does not depend on the seeds, and solves problems on it."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from napari_l1plus._compiled import cache_notices
from napari_l1plus._data.options import Options
from napari_l1plus._progress import Cancelled
from napari_l1plus.mrf._backends import Cpu, Gpu
from napari_l1plus.mrf._blocks import Blocks
from napari_l1plus.mrf._conjugate import Conjugate
from napari_l1plus.mrf._devices import DeviceError, one_line
from napari_l1plus.mrf._factor import Factor, factorise
from napari_l1plus.mrf._limits import TooLarge, check_graph, out_of_memory
from napari_l1plus.mrf._maxflow import min_cut
from napari_l1plus.mrf._ordering import minimum_degree
from napari_l1plus.mrf._pdhg import Pdhg
from napari_l1plus.mrf._problems import LINEAR_FLOOR, QUADRATIC_FLOOR, Minimum, Problems, Solution, relative_gap
from napari_l1plus.mrf._programme import box, connected_parts
from napari_l1plus.mrf._quadratic import Quadratic
from napari_l1plus.mrf._routes import Route, choose_route, faster_route
from napari_l1plus.mrf._sweep import sweep


class Graph:
    """The input is trusted: see `solve` for what it must be. One thread at a time may use a graph."""

    def __init__(self, n_nodes: int, edges: np.ndarray, weights: np.ndarray, order: np.ndarray | None = None) -> None:
        check_graph(n_nodes, len(edges))
        weights = np.asarray(weights, float)
        # The solvers see a largest weight of about 1. Dividing by a power of two is exact.
        self._scale = 2.0 ** math.frexp(max(weights.max(initial=0.0), 1e-40) if weights.any() else 0.5)[1]
        tails, heads = np.asarray(edges, np.int32).reshape(-1, 2).T
        arcs = np.concatenate([tails, heads]), np.concatenate([heads, tails])
        self._adjacency = csr_array((np.tile(weights / self._scale, 2), arcs), shape=(n_nodes, n_nodes))
        self._count, self._order = n_nodes, order
        self._blocks: dict[bool, Blocks] = {}
        self._prepared: set[tuple[str, str, str]] = set()

    @cached_property
    def order(self) -> np.ndarray:
        """The nodes in elimination order."""
        return minimum_degree(self._adjacency) if self._order is None else np.array(self._order, np.int64)

    @cached_property
    def factor(self) -> Factor:
        return factorise(self._adjacency, self.order)

    def prepare(self, method: str = "compact", solver: str = "auto", device: str = "auto") -> None:
        """Do the work that no seed changes, and load the compiled kernels."""
        settings, count = (method, solver, device), self._count
        if settings in self._prepared:
            return
        self.solve_many(np.array([0, count]), np.arange(count), np.full(count, -1), np.zeros(count), *settings, 1)
        # With no seeds, a solver stops before it has used every kernel.
        chain = Graph(3, np.array([[0, 1], [1, 2]]), np.ones(2))
        chain.solve_many(np.array([0, 3]), np.arange(3), np.array([1, -1, 0]), np.full(3, 0.1), *settings, 20)
        self._prepared.add(settings)

    def solve_many(
        self,
        starts: np.ndarray,
        nodes: np.ndarray,
        seeds: np.ndarray,
        unary: np.ndarray,
        method: str = "compact",
        solver: str = "auto",
        device: str = "auto",
        max_iterations: int = Options.max_iterations,
    ) -> Solution:
        """Solve the `Problems` that the four arrays describe. Sizes and objectives are sums over them."""
        route = choose_route(method, solver, device)
        unit = self._scale**2 if method == "qp" else self._scale
        nodes, unary = np.asarray(nodes, np.int64), np.asarray(unary, float) / unit
        problems = Problems(np.asarray(starts, np.int64), nodes, np.asarray(seeds, np.int8), unary)
        # A lone large problem is posed on the whole graph, whose matrices outlast a change of the listed nodes.
        widened = len(starts) == 2 and 3 * len(nodes) >= self._count
        if widened:
            problems = problems.on_all_nodes(self._count)
        try:
            size = self._size(method, problems, widened)
            if device == "auto":
                route = faster_route(route, size[2])
            minimum, route = self._solve_anywhere(method, problems, widened, route, device, max_iterations)
        except MemoryError:
            raise out_of_memory() from None
        gap = relative_gap(minimum.objective, minimum.bound, QUADRATIC_FLOOR if method == "qp" else LINEAR_FLOOR)
        notices = *route.notices, *cache_notices
        if not minimum.converged:
            notices += (
                f"The solver stopped early, after {minimum.iterations:,} steps, with a relative gap of {gap:.1e}; "
                "raise max_iterations, or use solver='auto' with device='cpu'.",
            )
        x = minimum.x[nodes] if widened else minimum.x
        outcome = float(minimum.objective * unit), float(gap), bool(minimum.converged), minimum.iterations
        return Solution(x, *outcome, route.solver, route.backend.name, *size, notices)

    def _blocks_for(self, problems: Problems, whole: bool) -> Blocks:
        if whole not in self._blocks or not self._blocks[whole].holds(problems):
            self._blocks[whole] = Blocks(self._adjacency, problems)
        return self._blocks[whole]

    def _size(self, method: str, problems: Problems, whole: bool) -> tuple[int, int, int]:
        """Variables, constraints and non-zeros. An LP has two more variables for each of its constraints."""
        count = len(problems.nodes)
        if method == "compact":
            lengths = self.factor.lengths[self.factor.row[problems.nodes]]
            rows = int(np.count_nonzero(lengths))
            return count + 2 * rows, rows, int(lengths.sum()) + 3 * rows
        edges = self._blocks_for(problems, whole).edges[0].nnz // 2
        return (count + 2 * edges, edges, 4 * edges) if method == "lp" else (count, 0, count + 2 * edges)

    def _solve_anywhere(
        self, method: str, problems: Problems, whole: bool, route: Route, device: str, max_iterations: int
    ) -> tuple[Minimum, Route]:
        """Solve on the route, or on its fallback."""
        try:
            return self._solve(method, problems, whole, route, max_iterations), route
        except Cancelled:
            raise
        except TooLarge:
            if route.solver != "cholesky":
                raise
            route = Route("cg", Cpu(), ("The QP is too large to factor, so it was solved by iteration.",))
            return self._solve(method, problems, whole, route, max_iterations), route
        except Exception as error:  # CuPy's errors have no common base
            if not isinstance(route.backend, Gpu):
                raise
            gpu = route.backend
            trouble = "ran out of memory" if isinstance(error, MemoryError) else f"failed ({one_line(error)})"
        for blocks in self._blocks.values():
            (blocks.conjugate if method == "qp" else blocks.pdhg).pop((method, gpu.name), None)
        gpu.release()
        if device != "auto":
            raise DeviceError(f"{gpu.name} {trouble}; use device='cpu', or fewer nodes.")
        route = Route(route.solver, Cpu(), (f"Solved on the CPU, because {gpu.name} {trouble}.",))
        return self._solve(method, problems, whole, route, max_iterations), route

    def _solve(self, method: str, problems: Problems, whole: bool, route: Route, max_iterations: int) -> Minimum:
        if len(problems.nodes) == 0:
            return Minimum(np.zeros(0), 0.0, 0.0)
        if route.solver == "sweep":
            return sweep(self.factor, problems)
        blocks, backend = self._blocks_for(problems, whole), route.backend
        seeds, cost, key = problems.seeds, problems.unary, (method, backend.name)
        if route.solver == "maxflow":
            adjacency, leaving, _ = blocks.edges
            return min_cut(adjacency, cost + leaving, seeds)
        if method == "qp":
            adjacency, _, ground = blocks.edges
            bounds = box(seeds, cost, connected_parts(adjacency))
            quadratic = Quadratic(adjacency, ground, cost, *bounds)
            if route.solver == "cholesky":
                return quadratic.solve(max_iterations)
            with backend.active():
                if key not in blocks.conjugate:
                    blocks.conjugate[key] = Conjugate(adjacency, ground, backend)
                return quadratic.assess(*blocks.conjugate[key].solve(cost, *bounds, max_iterations))
        programme = blocks.programme(method, lambda: self.factor)
        cost = cost + programme.linear
        bounds = box(seeds, cost, programme.parts)
        if route.solver == "highs":
            from napari_l1plus.mrf._highs import highs  # HiGHS is slow to load, and seldom used

            return highs(programme, cost, *bounds)
        with backend.active():
            if key not in blocks.pdhg:
                blocks.pdhg[key] = Pdhg(programme, backend)
            return blocks.pdhg[key].solve(cost, *bounds, max_iterations)
