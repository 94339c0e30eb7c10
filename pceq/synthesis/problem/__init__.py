"""The design problem on one surrogate, and its approximation near one design."""
