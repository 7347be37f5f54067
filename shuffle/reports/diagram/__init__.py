"""The plate diagram of a model: `network` says what to draw, `layers` and `placing` where, and `drawing` how."""
