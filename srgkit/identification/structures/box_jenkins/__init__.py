"""Box-Jenkins models: a rational plant behind dead times, and a filter for its noise of its own.

The structure is that of Box and Jenkins (1970), and the fit minimises the prediction error.
"""
