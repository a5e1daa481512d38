"""Sources of unbalance in an OpenDSS model, and what to fix first (Paranavithana et al. 2008)."""
