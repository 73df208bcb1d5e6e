"""What the clusters mean: a few words on each (`profiles`), and one page to forward (`page`)."""
