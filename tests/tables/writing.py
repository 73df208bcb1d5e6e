import numpy as np
import pyarrow as pa

from lloydsctl.clustering.output import rows_with, write_rows
from lloydsctl.formats.output import CLUSTER_ONLY


def write_clustered(table, clusters, out, bom=False):
    """Write the input's rows with `clusters`, which has an entry for each kept row."""
    kept = np.ones(len(clusters), bool) if table.kept is None else table.kept
    column = pa.array(np.asarray(clusters)[np.cumsum(kept) - 1], mask=~kept)
    write_rows(rows_with(table, [column], CLUSTER_ONLY), out, bom)
