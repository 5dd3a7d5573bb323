"""The filter's states, in named blocks. `blocks.STATE_BLOCKS` lists them."""
