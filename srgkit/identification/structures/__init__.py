"""The candidate structures: difference equations, process models and Box-Jenkins models."""
