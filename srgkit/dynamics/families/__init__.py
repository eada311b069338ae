"""Sets of systems with real parameters: their enclosure over cells, and their unstable members."""
