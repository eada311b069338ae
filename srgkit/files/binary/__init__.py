"""A reader for each binary format. Each imports its own library, and loads on first use."""
