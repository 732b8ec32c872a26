"""The true solution, from a closed form or from the PDE. It shares no code with the schemes."""
