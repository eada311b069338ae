"""From the fits that are not rejected to a set of plants that holds their regions."""
