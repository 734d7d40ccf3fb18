"""An epoch's LP with cuts on what follows, and its whole optimum."""
