"""The pair reduced by its angular momentum, and the functions in which it is expanded."""
