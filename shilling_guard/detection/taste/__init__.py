"""L, and the lone anomalies."""
