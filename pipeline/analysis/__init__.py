"""From the stored tables to what they show: swept values, curves, rankings and pooled means."""
