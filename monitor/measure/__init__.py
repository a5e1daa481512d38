"""From blocks to aligned, flagged and aggregated sequence components."""
