"""The report on a record: what it says of the plant, and what it lacks."""
