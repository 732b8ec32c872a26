"""Decide an inequality by looking for its worst inputs. Nothing here knows any check.

There are three verdicts: `finite_constant` (is there a constant at one step?), `growing_constant` (how fast does it
grow as h shrinks?) and `vanishing_constant` (does it fall like a power of h?). All rest on `best_constant`.

Sizes are measured in octaves, which are powers of two: octave k is the step h ≈ 2^−k, or inputs of size 2^k.
"""
