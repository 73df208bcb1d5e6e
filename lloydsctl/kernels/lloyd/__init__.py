"""Lloyd steps from given seeds, with means or medoids."""
