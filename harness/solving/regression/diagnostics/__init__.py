"""How far the result of a regression can be trusted."""
