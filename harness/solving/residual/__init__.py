"""The error of any approximate solution, from its residual in the equation on new paths."""
