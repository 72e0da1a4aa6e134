"""Restricted paths: fermions that keep to one side of the free density matrix's nodes."""
