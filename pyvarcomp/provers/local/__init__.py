"""The criterion and its derivatives at one point: in floats for a search, in balls for a proof."""
