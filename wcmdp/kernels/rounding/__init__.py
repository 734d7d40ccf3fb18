"""From *fractional actions*, which are real numbers of arms [state, action], to whole ones."""
