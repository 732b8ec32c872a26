"""Decide an inequality over the reals with Z3. Nothing here knows any check.

`traced_inputs` turns the inequality into an expression, and `translation` writes that as an SMT-LIB script. The solver
gets the script as it is, if it is a small polynomial problem, or relaxed to `magnitudes`, helped by the identities from
`expansion`. `obligations` puts the questions, and `witnesses` checks the answers at single points.
"""
