"""The search for readings that nothing proves, to be proposed."""
