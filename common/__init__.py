"""What every layer may use: the input error, and the wording of lengths and lists."""
