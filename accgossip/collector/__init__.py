"""The collector: it measures the error, keeps the trace and says when to stop."""
