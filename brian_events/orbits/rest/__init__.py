"""Rest states, stable or not. They come from the equations alone, without a trial. Values are in SI."""
