"""What users write: problems, formulas, schemes and steps for X, and how they are loaded."""
