"""The interface that a scheme is written against, and a dry run that catches its mistakes."""
