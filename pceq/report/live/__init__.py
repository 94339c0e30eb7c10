"""The page's "What if?" section: the data that it carries, and the scripts that compute with it."""
