"""A result and its tables, reasons and cleaning, in the caller's own ids."""
