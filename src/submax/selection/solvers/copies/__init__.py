"""Set cover as it is asked of a corpus: keep one row of each cluster of near copies."""
