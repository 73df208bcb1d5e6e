"""The learned score: a weighted sum of a candidate's measures, and the choice that follows from it."""

import json
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lloydsctl.selection.auto.candidates import SORTS
from lloydsctl.selection.auto.measures import MEASURES, MEASURES_OF_FORMAT_1, Evidence

FORMAT_VERSION = 2
WEIGHTS_NAME = "weights.json"
MODES = "k open", "k given"
# Near-ties of the expected index go to fewer clusters, to the incumbent, and to a candidate that needs no
# graph of all rows. Without the first, the winner is often a good clustering plus one tiny cluster.
_FOR_FEW, _FOR_INCUMBENT, _FOR_SLOWNESS = 0.04, 0.004, 0.002
# Taking this off its score puts a barred candidate behind all others.
_PENALTY = 20.0


class Score(NamedTuple):
    """The weight of each measure, with k open and given, and for each sort of table."""

    weights: np.ndarray  # (modes, sorts of table, measures)

    @classmethod
    def of(cls, values: Any) -> "Score":
        """The score that `values()` gave. Raises ValueError if these are no such values."""
        try:
            if values["format_version"] > FORMAT_VERSION:
                raise ValueError("they were written by a newer lloydsctl")
            if values["format_version"] == 1:
                values = _upgraded(values)
            lists = [[values[mode][measure] for measure in MEASURES] for mode in MODES]
            lengths = {len(each) for own in lists for each in own}
            weights = np.array(lists if len(lengths) == 1 else [], np.float64)
        except (LookupError, TypeError) as error:
            raise ValueError(f"they lack {error}") from None
        if weights.shape != (len(MODES), len(MEASURES), len(SORTS)) or not (np.abs(weights) < 1e6).all():
            raise ValueError(f"each measure needs {len(SORTS)} numbers below a million")
        return cls(weights.swapaxes(1, 2))

    def values(self) -> dict[str, Any]:
        """Plain values, as JSON holds them."""
        by_mode = {
            mode: dict(zip(MEASURES, weights.T.tolist(), strict=True))
            for mode, weights in zip(MODES, self.weights, strict=True)
        }
        return {"format_version": FORMAT_VERSION, "sorts of table": list(SORTS), **by_mode}


def _upgraded(values: dict[str, Any]) -> dict[str, Any]:
    """Format 1 had fewer measures. The later ones take the bundled weights."""
    bundled = bundled_score().values()
    return {
        mode: bundled[mode] | {name: values[mode][name] for name in MEASURES_OF_FORMAT_1} for mode in MODES
    }


def ranked(score: Score, evidence: Evidence) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The candidates from best to worst; each one's log-chance of being the best; and its expected index.

    The winner is not the likeliest candidate, but the one that agrees most with the likely ones.
    """
    weights = score.weights[int(evidence.is_k_given), SORTS.index(evidence.sort)]
    scores = evidence.measures @ weights + evidence.head_starts
    # The incumbent's measures may come from another space, so it gets the lowest score. It can still win, by
    # agreeing with the likely candidates.
    scores[-1] = scores.min()
    scores -= _PENALTY * evidence.is_barred
    scores -= np.logaddexp.reduce(scores)
    expected = evidence.agreements @ np.exp(scores)
    standing = expected - _PENALTY * evidence.is_barred - _FOR_SLOWNESS * evidence.is_slow
    standing += _FOR_FEW / evidence.ks
    standing[-1] += _FOR_INCUMBENT
    return np.argsort(-standing.round(9), kind="stable"), scores, expected


@cache
def bundled_score() -> Score:
    """The weights that come with lloydsctl, which were fitted on the tables of `make bench-auto`."""
    return Score.of(json.loads(Path(__file__).with_name(WEIGHTS_NAME).read_text()))
