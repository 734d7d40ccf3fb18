"""From real numbers of arms to whole actions."""
