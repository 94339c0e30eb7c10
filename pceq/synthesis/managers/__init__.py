"""The owners of a search's surrogate. A search has one of them, which `choose_manager` picks."""
