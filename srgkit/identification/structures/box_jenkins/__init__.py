"""Box-Jenkins models: a rational plant behind dead times, and a separate filter for its noise.

The structure is that of Box and Jenkins (1970), and the fit minimises the prediction error.
"""
