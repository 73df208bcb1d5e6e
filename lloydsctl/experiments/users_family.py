"""A family that the user registered: a function that fits, and perhaps one that gives its exact pieces."""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from lloydsctl.config.values import option_fault
from lloydsctl.errors import InputError
from lloydsctl.families.draws import peer_seed
from lloydsctl.families.family import Algorithm, AnyAlgorithm, Family, Parameter, Task
from lloydsctl.families.runs import Pieces, Runs, Span
from lloydsctl.features import Features, as_floats
from lloydsctl.kernels.agreement import rand_distance
from lloydsctl.kernels.runtime.workspace import Workspace
from lloydsctl.kernels.steps import Steps
from lloydsctl.system.user_code import UserFunction

# Of an instance's pieces, this many are checked against `fit`.
_CHECKED_PIECES = 3


def parameter_in(name: str, span: Any) -> Parameter:
    """The parameter with this range, whose default is the middle. Raises InputError unless it is a range."""
    ends = list(span) if isinstance(span, Iterable) else []
    if (
        len(ends) != 2
        or not all(isinstance(end, Real) and math.isfinite(end) for end in ends)
        or ends[0] >= ends[1]
    ):
        raise InputError(f"{name} must be a range of two finite numbers, such as (0.1, 3), not {span!r}")
    low, high = map(float, ends)
    return Parameter(low, high, low / 2 + high / 2, (low, high))


class UsersFamily(Family):
    """The members of a registered family that have the options of `algorithm`."""

    def __init__(
        self,
        name: str,
        fit: UserFunction,
        pieces: UserFunction | None,
        parameters: Mapping[str, Parameter],
        algorithm: Algorithm,
    ) -> None:
        self.name, self.fit, self.pieces, self.parameters = name, fit, pieces, parameters
        self.axes, self._options = (*parameters, "options"), algorithm.options

    def keywords(self, beta: float) -> dict[str, Any]:
        """A fresh copy of what the user's functions get by keyword."""
        return json.loads(self._options) | ({"beta": beta} if "beta" in self.parameters else {})

    def runs(
        self, points: Features, algorithm: Algorithm, task: Task, work: Workspace, one_run: bool = False
    ) -> Runs:
        return _UsersRuns(points, algorithm, task, work, self)

    def bytes_needed(
        self, shape: tuple[int, int, int], algorithm: Algorithm, is_exact: bool = False, one_run: bool = False
    ) -> int:
        """Only that of the points is known."""
        return 32 * shape[0] * shape[1]

    def checked(self, algorithm: AnyAlgorithm) -> AnyAlgorithm:
        try:
            self.keywords(0)
        except (ValueError, TypeError):
            raise InputError(
                f"""options must be JSON such as '{{"size": 10}}', not {self._options}"""
            ) from None
        if fault := option_fault(self.fit, 4, self.keywords(0)):
            raise InputError(f"{' '.join(filter(None, ['options', fault[0]]))}: {fault[1]}")
        return algorithm

    def why_not_judged(self, cost: str, k: int, has_em_steps: bool) -> tuple[str, str] | None:
        fault = option_fault(self.fit, 4, self.keywords(0))
        return fault and (f"options.{fault[0]}".rstrip("."), fault[1])

    def why_not_exact(self) -> tuple[str, str, str] | None:
        return None if self.pieces else ("family", f"{self.name} was registered without `pieces`", "them")

    def fingerprint(self) -> str:
        return f"{self.name} {self._options} {self.parameters}"

    def functions(self) -> Iterable[Any]:
        return filter(None, [self.fit, self.pieces])


class _UsersRuns(Runs):
    def __init__(
        self, points: Features, algorithm: Algorithm, task: Task, work: Workspace, family: UsersFamily
    ) -> None:
        super().__init__(points, algorithm, task, work)
        self._family, self._rows = family, points.values.shape[0]

    def _arguments(self) -> tuple[Any, int, int]:
        return as_floats(self.points.values), self.task.k, peer_seed(self.task.seed, self.task.instance)

    def labels(self, algorithm: Algorithm) -> np.ndarray:
        return self._fitted(algorithm.alpha, algorithm.beta)

    def _fitted(self, alpha: float, beta: float) -> np.ndarray:
        fit = self._family.fit
        return fit.numbered(fit(*self._arguments(), alpha, **self._family.keywords(beta)), self._rows)[1]

    def pieces(
        self, algorithm: Algorithm, span: Span, tolerance: float, betas: Sequence[float], seeds: bool = False
    ) -> Pieces:
        """With several betas, a piece ends wherever one of theirs does."""
        curves = [self._steps(span, beta) for beta in betas]
        starts = np.unique(np.concatenate([curve.starts for curve in curves]))
        return Pieces(starts, np.column_stack([curve.at(starts) for curve in curves]))

    def _steps(self, span: Span, beta: float) -> Steps:
        pieces, edges, found = self._family.pieces, [span[0]], []
        assert pieces is not None
        for piece in pieces.listed(*self._arguments(), *span, **self._family.keywords(beta)):
            if not (isinstance(piece, tuple | list) and len(piece) == 2 and isinstance(piece[0], Real)):
                raise pieces.refusal(f"yielded a {type(piece).__name__}. Yield `alpha_hi, labels`.")
            if not edges[-1] <= (end := float(piece[0])) <= span[1]:
                raise pieces.refusal(f"yielded {end!r} after {edges[-1]!r}. They must rise to {span[1]!r}.")
            if end > edges[-1]:
                edges.append(end)
                found.append(pieces.numbered(piece[1], self._rows)[1])
        if edges[-1] != span[1]:
            raise pieces.refusal(f"ended at {edges[-1]!r}. The last piece must end at high, {span[1]!r}.")
        # In a narrow piece, rounding alone could make the two differ.
        for place in np.argsort(-np.diff(edges), kind="stable")[:_CHECKED_PIECES]:
            for share in 0.01, 0.99:
                alpha = edges[place] + share * (edges[place + 1] - edges[place])
                if edges[place] < alpha < edges[place + 1] and rand_distance(
                    found[place], self._fitted(alpha, beta)
                ):
                    raise pieces.refusal(
                        f"gave other clusters than `fit` at alpha {alpha!r}. Make them agree."
                    )
        return Steps(np.array(edges[:-1]), np.array([self.cost_of(labels) for labels in found]))
