"""Argument checks, atomic files, frozen values and problems."""
