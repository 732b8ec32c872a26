"""Problems, expressions and the scheme interface."""
