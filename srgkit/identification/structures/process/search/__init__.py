"""The search for the structures and disturbances that explain one output."""
