"""Process models: a gain, a few time constants and a dead time, as engineers fit to step tests.

First order plus dead time (FOPDT) is the simplest. `problem` holds the readings, `fit` fits one
`model` to them, and `start` and `search` choose among structures. `likelihood` finds the edge of
what the record allows, `edge_responses` holds it as responses, and `uncertainty_model` makes an
LFT of them. `candidate` does all that for a whole record.
"""
