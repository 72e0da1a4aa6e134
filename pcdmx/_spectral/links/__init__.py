"""The action of whole links, fitted to a sample of them."""
