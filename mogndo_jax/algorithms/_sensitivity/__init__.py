"""How a front moves with its problem's data, by the conditions that hold at each of its points."""
