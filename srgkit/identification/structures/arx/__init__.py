"""Difference equations with an error in the equation (ARX), fitted by least squares."""
