"""From the stored tables to what they show: swept values, curves, comparisons and pooled means."""
