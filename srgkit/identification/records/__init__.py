"""Records as they were logged: their editing and their cleaning."""
