"""Text as the vectors of a sentence model."""

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from lloydsctl.columns.content import Content
from lloydsctl.columns.decision import Role
from lloydsctl.columns.encoders.base import ColumnEncoder, Examples
from lloydsctl.columns.encoders.sentence_model import embed, load_model
from lloydsctl.columns.values import Values
from lloydsctl.method.features import Kind


@dataclass(frozen=True, eq=False)
class EmbeddingEncoder(ColumnEncoder):
    """A text gives a vector of length 1, or zeros if it is empty."""

    role, kind, content = Role.EMBEDDING, Kind.VECTOR, Content.TEXT

    model: str = ""  # a name on Hugging Face, or a folder

    @classmethod
    def fit(cls, examples: Examples, column: int) -> tuple[int, dict[str, Any]]:
        model = str(examples.selection.options.encoder)
        model = str(Path(model).absolute()) if Path(model).is_dir() else model
        return load_model(model).width, {"model": model}

    def encode(self, values: Values, source: int, gaps: Collection[str]) -> np.ndarray:
        texts = values.texts[source]
        return embed(self.model, texts.documents(gaps), self.width).astype(np.float64)[texts.codes]
