"""What follows from measured curves: their landmarks, ring rhythms and locked lags."""
