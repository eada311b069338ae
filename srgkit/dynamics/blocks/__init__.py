"""The blocks that close an LFT's core. Each kind has its own file."""
