"""One model of a table, and one renderer for each of the terminal, HTML, CSV, Markdown and LaTeX."""
