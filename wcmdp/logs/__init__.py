"""The one reader of logs."""
