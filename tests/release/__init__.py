"""What released versions promised. These tests stay for good, with the same expectations."""
