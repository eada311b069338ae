"""The pictures of results. They take plain arrays and regions, and compute nothing."""
