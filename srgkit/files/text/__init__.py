"""Delimited text: `delimited` splits it, `layout` finds the header, `table` takes the samples."""
