"""From a measured frequency sweep to the set of plants that it allows."""
